"""The README and the manual read on a git host as they stand."""

import functools
import re
from pathlib import Path
from urllib.parse import unquote

import examples
import pytest
import reference
from markdown_it import MarkdownIt

import lpstat

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *ROOT.glob("plugins/*/README.md")]
PAGES += sorted(page for page in DOCS.rglob("*.md") if "_build" not in page.parts)
LARGEST_FIGURE = 60_000  # bytes


@functools.cache
def tokens(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text(encoding="utf-8"))


def links(page):
    """Yield the file and the anchor of each relative link or picture."""
    for child in (child for token in tokens(page) for child in token.children or ()):
        target = child.attrs.get("href") or child.attrs.get("src")
        if target and "://" not in target:
            name, _, anchor = unquote(target).partition("#")
            yield (page.parent / name).resolve() if name else page, anchor


def anchors(page):
    parts = tokens(page)
    titles = [parts[i + 1] for i, token in enumerate(parts) if token.type == "heading_open"]
    texts = ("".join(child.content for child in title.children) for title in titles)
    return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in texts}


def test_every_link_anchor_and_picture_exists():
    broken = [
        f"{page.relative_to(ROOT)}: {target.name}#{anchor}"
        for page in PAGES
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert not broken


def test_links_lead_from_the_index_to_every_page_picture_table_and_lesson():
    reached, waiting = set(), [DOCS / "index.md", ROOT / "README.md"]
    while waiting:
        reached.add(file := waiting.pop())
        if file in PAGES:
            waiting += {target for target, _ in links(file)} - reached
    files = {file for kind in ("md", "png", "csv", "ipynb") for file in DOCS.rglob(f"*.{kind}")}
    assert not {file for file in files - reached if "_build" not in file.parts}


def test_the_figures_are_small():
    figures = DOCS.glob("**/figures/*.png")
    assert not [figure for figure in figures if figure.stat().st_size > LARGEST_FIGURE]


def test_nothing_needs_sphinx_or_doctest_to_be_read():
    unreadable = re.compile(r"^(```+|:::+)\{|\{[a-z:]+\}`(?!\$)|^\(.+\)=$|<BLANKLINE>", re.M)
    files = [*PAGES, *(ROOT / "lpstat").rglob("*.py")]
    texts = {file: file.read_text(encoding="utf-8") for file in files}
    assert not [
        file
        for file, text in texts.items()
        if (unreadable.search(text) if file in PAGES else "<BLANKLINE>" in text)
    ]


def test_mathematics_survives_markdown():
    """Between plain dollars, a git host takes the backslash of ``\\,`` for an escape."""
    plain = re.compile(r"\$(?!`)[^$`\n]*\\[^a-zA-Z][^$`\n]*\$")
    assert not [page for page in PAGES if plain.search(page.read_text(encoding="utf-8"))]


def test_the_reference_lists_the_public_names():
    modules = [lpstat, lpstat.classical, lpstat.datasets, lpstat.testing]
    public = {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    listed = {name for name, _ in reference.ENTRY.findall(reference.PAGE.read_text("utf-8"))}
    assert listed == public - {module.__name__ for module in modules}


def test_the_reference_agrees_with_the_code():
    text = reference.PAGE.read_text(encoding="utf-8")
    assert text == reference.filled(text), "Run: python docs/redraw.py docs/api.md"


def page_with(text, folder):
    (folder / "page.md").write_text(text)
    return folder / "page.md"


def test_output_is_checked_past_a_blank_line(tmp_path):
    block = "```pycon\n>>> x = 2\n```\n\n```pycon\n>>> print(1, x, sep='\\n\\n')\n1\n\n{}\n```\n"
    examples.run(page_with(block.format(2), tmp_path))
    with pytest.raises(examples.WrongExample, match="line 6"):
        examples.run(page_with(block.format(3), tmp_path))


def test_each_picture_needs_its_own_drawing(tmp_path):
    drawing = "```python\nfrom matplotlib import pyplot\npyplot.figure()\n```\n\n"
    page = page_with(drawing + "![a](figures/a.png)\n\n![b](figures/b.png)\n", tmp_path)
    saved = []
    with pytest.raises(examples.WrongExample, match=r"no example draws figures/b\.png"):
        examples.run(page, lambda figure, path: saved.append(path.name))
    assert saved == ["a.png"]
