"""The settings of Sphinx. `make docs` builds the manual."""

import logging

import zolk

logging.getLogger("zolk").setLevel(logging.WARNING)  # Sphinx turns all logging on.

project, release = "zolk", zolk.__version__
author = project_copyright = "The zolk developers"
html_title = f"zolk {release}"

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_sourcelink = html_copy_source = False

myst_heading_anchors = 3
highlight_language = "text"
default_role = "py:obj"  # A name in backquotes links to its page, if it has one.
smartquotes = False

autodoc_typehints = "none"  # The docstrings give the types in words.
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "ignore_pattern": r"demo\.py$",
    "within_subsection_order": "FileNameSortKey",
    "thumbnail_size": (640, 280),
    "abort_on_example_error": True,
    "download_all_examples": False,
    "notebook_extensions": set(),
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
    "capture_repr": (),
}
