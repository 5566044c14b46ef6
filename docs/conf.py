"""Sphinx settings. Figures are drawn here; pytest runs the examples as doctests."""

import re
import textwrap

import lpstat

project = "lpstat"
release = lpstat.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "matplotlib.sphinxext.plot_directive",
]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = "lpstat"
html_show_copyright = False
default_role = "literal"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
plot_include_source = True
plot_html_show_source_link = False
plot_html_show_formats = False
plot_formats = [("png", 90)]

_PLOT_FENCE = re.compile(r"^```\{plot\}\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def _plots_as_rst(app, docname, source):
    """matplotlib's directive needs the reStructuredText parser, so hand its blocks over."""

    def wrapped(match):
        gap = "" if match[1].startswith(":") else "\n"
        return f"```{{eval-rst}}\n.. plot::\n{gap}{textwrap.indent(match[1], '   ')}```"

    source[0] = _PLOT_FENCE.sub(wrapped, source[0])


def setup(app):
    app.connect("source-read", _plots_as_rst)
