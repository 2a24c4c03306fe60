"""What tells a run's f from another, since a checkpoint holds neither its code nor its data."""

from __future__ import annotations

import itertools
import os
from typing import TYPE_CHECKING, Any

from zolk._run.checkpoint import migration
from zolk._run.checkpoint.digest import attributes, digest, salted

if TYPE_CHECKING:
    from zolk._run.checkpoint.fresh_value import Reading

_SCHEME = "4:"  # the format that brought the present digests


class Fingerprint:
    """Digests of `args` and of the attributes of the user's terms, and a `reading` of F.

    A digest is None if its object is opaque, or if the run itself changes it, as it would a log.
    `args` is None if they are not known, as in a `Solver`.
    """

    def __init__(self, args: tuple[Any, ...] | None, operators: list[Any]) -> None:
        self._args = args
        self._operators = operators
        self._arg_digests = [digest(value) for value in args or ()]
        self._operator_digests = {name: digest(v) for name, v in self._attributes().items()}
        self._saved_args: Any = None  # what a file has, to hand on if `args` is not known
        self._salt = os.urandom(16).hex()
        self.reading: Reading | None = None

    def _attributes(self) -> dict[str, Any]:
        """Those of every term but the first have its number before their names."""
        return {
            f"{k}.{name}" if k else name: value
            for k, operator in enumerate(self._operators)
            for name, value in attributes(operator).items()
        }

    def review(self) -> None:
        """Drop the digests of what has changed since they were taken."""
        self._arg_digests = list(map(_if_unchanged, self._arg_digests, self._args or ()))
        now = self._attributes()
        self._operator_digests = {
            name: _if_unchanged(old, now.get(name)) for name, old in self._operator_digests.items()
        }

    def as_header(self) -> dict[str, Any]:
        args = self._saved_args if self._args is None else [*map(self._seal, self._arg_digests)]
        operator = {name: self._seal(plain) for name, plain in self._operator_digests.items()}
        return {"salt": self._salt, "args": args, "operator": operator}

    def adopt(self, header: dict[str, Any]) -> list[str]:
        """Take over what a file knows, and name what differs from it."""
        self._salt = str(header["salt"])
        self._saved_args = header["args"]
        return self._adopt_args(header["args"]) + self._adopt_operator(header["operator"])

    def _adopt_args(self, saved: Any) -> list[str]:
        if not (saved is None or isinstance(saved, (list, str))):
            raise TypeError(f"args cannot be {saved!r}")
        if self._args is None or saved is None:
            return []
        if isinstance(saved, str):
            return [] if migration.matches(saved, self._args, self._salt) else ["args"]
        names = []
        for k, (own, old) in enumerate(
            itertools.zip_longest(self._arg_digests, saved, fillvalue="")
        ):
            if k >= len(self._args):
                names += [] if old is None else [f"args[{k}]"]
            elif old is None:
                self._arg_digests[k] = None
            elif self._differ(own, old, self._args[k]):
                names.append(f"args[{k}]")
        return names

    def _adopt_operator(self, saved: dict[str, Any]) -> list[str]:
        names = []
        now = self._attributes()
        for name in sorted(self._operator_digests.keys() & saved.keys()):
            if saved[name] is None:
                self._operator_digests[name] = None
            elif self._differ(self._operator_digests[name], saved[name], now.get(name)):
                names.append(f"prox.{name}")
        return names

    def _differ(self, own: str | None, saved: str, value: Any) -> bool:
        """`own` is the digest of `value`."""
        if own is None or saved == self._seal(own):
            return False
        return not migration.matches(saved, value, self._salt)

    def _seal(self, plain: str | None) -> str | None:
        """The salt keeps a digest from being looked up in a table, or matched between files."""
        return plain and _SCHEME + salted(self._salt, plain)


def _if_unchanged(old: str | None, value: Any) -> str | None:
    return old if old is not None and old == digest(value) else None
