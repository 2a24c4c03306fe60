"""The code in the manual, the docstrings and the examples runs, and its assertions hold."""

import doctest
import re
import runpy

import pytest
from support import ROOT, run_python

import zolk

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_code_in_a_page(page, tmp_path):
    run_python("".join(BLOCK.findall(page.read_text())), cwd=tmp_path)


def test_links_lead_somewhere():
    links = [
        page.parent / target
        for page in PAGES
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    ]
    assert set(PAGES[1:]) <= set(links)
    assert [link for link in links if not link.exists()] == []


def test_the_api_page_names_all_that_is_public():
    text = (ROOT / "docs" / "api.md").read_text()
    names = [*zolk.__all__, *zolk.prox.__all__]
    assert [name for name in names if not re.search(rf"`(\w+\.)*{name}\b", text)] == []


@pytest.mark.parametrize(
    "name", ["minimize", "least_squares", "curve_fit", "minimize_many", "Solver", "Constraint"]
)
def test_docstring_examples(name):
    (test,) = [t for t in doctest.DocTestFinder().find(getattr(zolk, name)) if t.examples]
    assert doctest.DocTestRunner().run(test).failed == 0


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda s: s.stem)
def test_example(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(script)
    assert script.stem == "demo" or (tmp_path / f"{script.stem}.png").exists()
