"""What the compiled parts remember, as plain data that a checkpoint can read and overwrite."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from zolk._kernels.part import Part
    from zolk._models.models import Method

Header = dict[str, Any]  # what a file holds as JSON
Arrays = dict[str, Any]
Place = tuple[str, str]  # the name of a part, and of one of its fields or arrays

_LARGEST_COUNT = 2**53  # far beyond any run, and far from overflow in the compiled code


class Contents:
    """The memory of all parts of a method, by name.

    `fields` copies the parts' `state` structs, and `arrays` views their saved arrays.
    """

    def __init__(self, method: Method) -> None:
        self._parts: dict[str, Part] = {}
        self._add("method", method.core, "")
        if method.core is not method:
            self._add("assessed", method, "")
        self.fields: dict[Place, Any] = {
            (name, field): value
            for name, part in self._parts.items()
            for field, value in getattr(part, "state", {}).items()
        }
        self.arrays: dict[Place, Any] = {
            (name, array): view
            for name, part in self._parts.items()
            for array, view in part.arrays().items()
        }

    def _add(self, name: str, part: Part, prefix: str) -> None:
        """A name that ends in a dot goes before those of all the parts under it."""
        if prefix and any(part is other for other in self._parts.values()):
            return
        self._parts[prefix + name.rstrip(".")] = part
        for item in part.parts().items():
            self._add(*item, prefix + name if name.endswith(".") else prefix)

    def set_field(self, place: Place, value: Any, name: str) -> None:
        if not _is_like(self.fields[place], value) or (
            isinstance(value, int) and abs(value) > _LARGEST_COUNT
        ):
            raise ValueError(f"{name} cannot be {value!r}")
        self.fields[place] = value

    def commit(self) -> None:
        """Write the fields back, and refuse any size or index that is out of range."""
        for name, part in self._parts.items():
            if hasattr(part, "state"):
                part.state = {field: self.fields[name, field] for field in part.state}
        for name, part in self._parts.items():
            if not part.sound:
                raise ValueError(f"a size or an index of the part {name!r} is out of range")


def require_like(model: Any, array: Any, name: str) -> None:
    if (array.shape, array.dtype) != (model.shape, model.dtype):
        raise ValueError(
            f"{name} must be {model.dtype} of shape {model.shape}, "
            f"got {array.dtype} of shape {array.shape}"
        )


def _is_like(model: Any, value: Any) -> bool:
    if isinstance(model, dict) and isinstance(value, dict):
        return model.keys() == value.keys() and all(_is_like(model[k], value[k]) for k in model)
    return type(value) is type(model) or (type(model), type(value)) == (float, int)
