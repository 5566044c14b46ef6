"""Sphinx settings. The pages are plain GitHub Markdown; what Sphinx needs is derived here."""

import csv
import io
import json
import re
import sys
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import lpstat

sys.path.insert(0, str(Path(__file__).parent))
import reference

project = "lpstat"
release = lpstat.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
source_suffix = {".md": "markdown", ".ipynb": "markdown", ".csv": "markdown"}
exclude_patterns = ["_build", "**/.ipynb_checkpoints"]
suppress_warnings = ["toc.not_included"]  # tests/test_manual.py checks that links reach every page
html_theme = "furo"
html_title = "lpstat"
html_show_copyright = False
html_math_renderer = "mathml"  # browsers draw it themselves, so the manual needs no network
toc_object_entries = False
smartquotes_action = "D"  # dashes only: the tables hold code as plain text
default_role = "literal"
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False

# A link that opens a list item or a table row, to a page beside the index or to a folder's index.
_LISTED = re.compile(r"^(?:[-|]|\d+\.) \[([^\]]+)\]\(([\w-]+(?:/index)?)\.(?:md|ipynb)\)", re.M)


def _navigation(index):
    """Return a hidden table of contents for each section of an index page that lists pages."""
    trees = ""
    for section in re.split(r"^(?=## )", index, flags=re.MULTILINE):
        titles = {page: title.replace("`", "") for title, page in _LISTED.findall(section)}
        if pages := "\n".join(f"{title} <{page}>" for page, title in titles.items()):
            heading = re.match(r"## (.*)", section)
            caption = f":caption: {heading[1]}\n" if heading else ""
            trees += f"\n```{{toctree}}\n:hidden:\n{caption}\n{pages}\n```\n"
    return trees


def _lesson(notebook, name):
    """Yield a notebook and its stored output as Markdown."""
    for part in notebook["cells"]:
        text = "".join(part["source"])
        yield f"```python\n{text}\n```" if part["cell_type"] == "code" else text
        for output in part.get("outputs", ()):
            shown = output.get("data") or {"text/plain": output["text"]}
            if picture := "".join(shown.get("image/png", "")).replace("\n", ""):
                yield f'<img alt="A plot" src="data:image/png;base64,{picture}">'
            else:
                yield f"```text\n{''.join(shown['text/plain']).rstrip()}\n```"
    yield f"{{download}}`Download this lesson <{name}>` to run it."


def _table(text, path):
    """Yield a CSV file as a page of Markdown, as a git host shows it."""
    header, *rows = csv.reader(io.StringIO(text))
    yield f"# {path.stem.replace('-', ' ').capitalize()}\n"
    yield f"{{download}}`Download this table <{path.name}>`\n"
    header, *rows = ([re.sub(r"([^\w\s])", r"\\\1", x) for x in row] for row in [header, *rows])
    for row in [header, ["---"] * len(header), *rows]:
        yield f"| {' | '.join(row)} |"


def _for_sphinx(app, docname, source):
    if (path := Path(app.env.doc2path(docname))).suffix == ".ipynb":
        source[0] = "\n\n".join(_lesson(json.loads(source[0]), path.name))
    if path.suffix == ".csv":
        source[0] = "\n".join(_table(source[0], path))
    source[0] = re.sub(r"\$`([^`]+)`\$", r"$\1$", source[0])  # a git host's inline mathematics
    if docname == "api":
        source[0] = reference.for_sphinx(source[0])
    if docname.rpartition("/")[2] == "index":
        source[0] += _navigation(source[0])


def _mathml(writer, node):
    if isinstance(node, nodes.math_block):  # without room, a tall formula gets a scroll bar
        formula = convert(node.astext(), display="block")
        writer.body.append(f'<div style="padding: 0.5em 0">{formula}</div>')
    else:
        writer.body.append(convert(node.astext(), display="inline"))
    raise nodes.SkipNode


def _untyped(app, what, name, thing, options, lines):
    """Stop napoleon from taking what precedes a colon in a property's docstring for its type."""
    if what in ("attribute", "property") and lines and lines[0]:
        lines[0] = f": {lines[0]}"


def setup(app):
    app.add_html_math_renderer("mathml", (_mathml, None), (_mathml, None))
    app.connect("source-read", _for_sphinx)
    app.connect("autodoc-process-docstring", _untyped, priority=400)
