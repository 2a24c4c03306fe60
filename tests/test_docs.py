"""The code in the manual, the docstrings and the examples runs, and its assertions hold."""

import doctest
import os
import re
import runpy
from operator import attrgetter

import matplotlib.pyplot as plt
import pytest
from support import ROOT, run_python

import zolk

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
GALLERY = re.compile(r"gallery/(\w+)\.rst")


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL))


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_code_in_a_page(page, tmp_path):
    printed = run_python(blocks(page, "python"), cwd=tmp_path)
    if shown := blocks(page, "text"):
        assert printed == shown


def test_links_lead_somewhere():
    def source(page, target):  # Sphinx makes the gallery's pages of the examples.
        if made := GALLERY.fullmatch(target):
            return ROOT / "examples" / ("" if made[1] == "index" else f"{made[1]}.py")
        return page.parent / target

    links = [
        source(page, target)
        for page in PAGES
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    ]
    assert len(links) > 100
    assert [link for link in links if not link.exists()] == []


def test_the_api_page_lists_all_that_is_public():
    listed = re.findall(r"^   (zolk\.\S+)$", blocks(ROOT / "docs" / "api.md", "{eval-rst}"), re.M)
    modules = zolk, zolk.prox, zolk.plot, zolk.reference, zolk.timing
    public = {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    assert set(listed) == public - {module.__name__ for module in modules}


ENTRY_POINTS = ["minimize", "least_squares", "curve_fit", "minimize_many", "Solver", "Constraint"]


@pytest.mark.parametrize("name", [*ENTRY_POINTS, "reference.compare", "timing.iteration"])
def test_docstring_examples(name):
    (test,) = [t for t in doctest.DocTestFinder().find(attrgetter(name)(zolk)) if t.examples]
    assert doctest.DocTestRunner().run(test).failed == 0


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda s: s.stem)
def test_example(script, monkeypatch):
    drawn = []
    monkeypatch.setattr(plt, "show", lambda: drawn.append(plt.savefig(os.devnull, format="png")))
    runpy.run_path(script)
    plt.close("all")
    assert len(drawn) == (script.stem != "demo")
