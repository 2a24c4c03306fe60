"""The rules of docs/architecture.md, checked on the installed package."""

import re
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec
from pathlib import Path

import zolk
from zolk._run.outcome import Cause

PACKAGE = Path(zolk.__file__).parent
TABLE = PACKAGE / "_tuning.pxd"


def code(*folders):
    """Yield the place and text of each line of Cython, less its docstrings."""
    for path in sorted(PACKAGE.rglob("*.p[xy][dix]")):
        if path.suffix != ".pyi" and path != TABLE and (not folders or path.parent.name in folders):
            text = re.sub(r'""".*?"""', "", path.read_text(), flags=re.DOTALL)
            yield from ((path.name, line) for line in text.splitlines())


def matches(pattern, lines):
    return [(name, line) for name, line in lines if re.search(pattern, line.partition("#")[0])]


def test_no_part_touches_the_state_of_another():
    assert matches(r"\bself\.state\b", code())
    assert matches(r"(?<!\bself)\.state\b", code()) == []


def test_no_part_writes_a_field_or_an_array_of_another():
    index = r"\[([^][]|\[[^]]*\])*\]"
    write = rf"\bself\.(?!state\b)\w+\.\w+({index})* *[-+*/|&]?=(?!=)"
    assert matches(write, [("", "self.part.array[self.order[j]] += 1")])
    assert matches(write, code()) == []


def test_only_termination_sets_a_status():
    setters = matches(r"\.status\b[^=(]*[^=!<>]=(?!=)", code())
    assert {name for name, _ in setters} == {
        "termination.pxi",
        "fixed_termination.pxi",
        "verdict.pxi",
    }


def test_tuning_constants_are_in_the_table():
    lines = code(
        "_gradient", "_newton", "_stochastic", "_method", "_prox", "_rough", "_fit", "_sqp"
    )
    unnamed = [
        (name, line)
        for name, line in lines
        if not re.search(r"# formula$|^ +[A-Z_]+ = ", line)
        and {float(n) for n in re.findall(r"(?<![\w.])\d[\d.]*(?:e-?\d+)?", line.partition("#")[0])}
        - {0, 0.5, 1, 2}
    ]
    assert unnamed == []


def test_every_constant_of_the_table_is_used_and_has_its_type():
    used = {name for _, line in code() for name in re.findall(r"tuning\.(\w+)", line)}
    constants = re.findall(r'const (int|double) (\w+) "(.*)"', TABLE.read_text())
    assert {name for _, name, _ in constants} == used
    # C would divide by a double that is written "3" as it does by an integer.
    assert [name for kind, name, text in constants if text.isdigit() != (kind == "int")] == []


def test_no_class_derives_from_the_self_tuning_method():
    assert matches(r"class Tuned\(", code())
    assert matches(r"class \w+\(Tuned\)", code()) == []


def test_the_compiled_causes_are_those_of_the_messages():
    enum = re.search(r"`outcome.Cause`.*\n((?: .*\n)+)", (PACKAGE / "_values.pxd").read_text())
    assert list(enumerate(re.findall(r"\w+", enum[1]))) == [(c.value, c.name) for c in Cause]


def test_there_are_few_extension_modules_and_each_has_a_stub():
    stubs = [f"zolk.{path.parent.name}.{path.stem}" for path in PACKAGE.rglob("*.pyi")]
    modules = {path.parent.name for path in PACKAGE.rglob("*.pyx")}
    assert 0 < len(stubs) == len(modules) <= 10
    assert all(find_spec(name).origin.endswith(EXTENSION_SUFFIXES[0]) for name in stubs)
