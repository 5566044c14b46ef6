"""One summary, rendered as text, HTML and LaTeX. Every string in it is plain text."""

import html
import itertools
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

WIDTH = 80
_QUOTED = html.escape("> ")
_QUESTION = re.compile(r"^\w+(?: \w+){0,3}\?")


@dataclass(frozen=True)
class Grid:
    """A table of ready-formatted entries. `align` has an "l" or an "r" for each column."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str


@dataclass(frozen=True)
class Lines:
    """Lines that stay apart, such as facts or a list. `fixed` sets them as a formula."""

    lines: Sequence[str]
    fixed: bool = False


class Verdict(Lines):
    """The answer itself. A page shows it first, above the picture, wherever it stands."""


#: A plain string is a paragraph.
Block = str | Grid | Lines


class Summary:
    """A report that shows itself in a terminal and in a notebook."""

    def __init__(self, title: str, blocks: Iterable[Block]) -> None:
        self._title = title
        self._blocks = tuple(Lines([b]) if isinstance(b, str) else b for b in blocks if b)

    def as_text(self) -> str:
        """Return plain text, within 80 columns but for a shell command."""
        title = _wrap(self._title)
        parts = [f"{title}\n{'=' * min(len(title), WIDTH)}"]
        for block in self._blocks:
            if isinstance(block, Grid):
                parts.append(_text_grid(block))
            elif block.fixed and block.lines[0].endswith("\\"):  # a command, which a break spoils
                parts.append("\n".join(f"  {printable(line)}" for line in block.lines))
            else:
                parts.append("\n".join(_wrap(line, block.fixed) for line in block.lines))
        return parts[0] + "\n" + "\n\n".join(parts[1:])

    def as_html(self) -> str:
        """Return an HTML fragment."""
        parts = [f"<h3>{_html(self._title)}</h3>", *map(block_as_html, self._blocks)]
        # The classes stop a notebook's MathJax from reading a user's dollar signs as mathematics.
        opening = '<div class="lpstat-summary tex2jax_ignore mathjax_ignore">'
        return "\n".join([opening, *parts, "</div>"])

    def as_latex(self) -> str:
        """Return a LaTeX fragment that needs no packages."""
        parts = [rf"\noindent\textbf{{{_latex(self._title)}}}"]
        for block in self._blocks:
            if isinstance(block, Grid):
                head, *body = (
                    "{}" + " & ".join(map(_latex, row)) + r" \\"
                    for row in (block.header, *block.rows)
                )
                opening = rf"\noindent\begin{{tabular}}{{{block.align}}}"
                rule = r"\hline"
                parts.append("\n".join([opening, rule, head, rule, *body, rule, r"\end{tabular}"]))
            else:
                font = r"\texttt" if block.fixed else ""
                lines = (f"{font}{{{_latex(line)}}}" for line in block.lines)
                parts.append(r"\noindent" + "\\newline\n".join(lines))
        return "\n\n\\medskip\n".join(parts) + "\n"

    def __str__(self) -> str:
        return self.as_text()

    def __repr__(self) -> str:
        return self.as_text()

    def __contains__(self, text: str) -> bool:
        return " ".join(text.split()) in " ".join(self.as_text().split())

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self.as_text())


def contents_of(summary: Summary) -> tuple[str, Sequence[Grid | Lines]]:
    """Return the title and the blocks, for a layout of another kind."""
    return summary._title, summary._blocks


def block_as_html(block: Grid | Lines) -> str:
    if isinstance(block, Grid):
        body = "".join(_html_row(row, block.align, "td") for row in block.rows)
        head = _html_row(block.header, block.align, "th")
        return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
    if block.fixed:
        return "<pre>" + "\n".join(map(_html, block.lines)) + "</pre>"
    parts = []
    for listed, lines in itertools.groupby(block.lines, lambda line: line.startswith("- ")):
        if listed:
            parts.append(f"<ul>{''.join(f'<li>{_html(line[2:])}</li>' for line in lines)}</ul>")
        else:
            parts.append(_html_paragraph("<br>".join(map(_html, lines))))
    return "".join(parts)


def _html_paragraph(text: str) -> str:
    """Set apart an explanation, and stress a short question that opens a paragraph."""
    if text.startswith(_QUOTED):
        return f"<blockquote>{text.removeprefix(_QUOTED)}</blockquote>"
    return "<p>" + _QUESTION.sub(r"<strong>\g<0></strong>", text) + "</p>"


def printable(text: str) -> str:
    """Spell out control characters, which could break a layout or drive a terminal."""
    if text.isprintable():
        return text
    return "".join(ascii(c)[1:-1] if unicodedata.category(c)[0] == "C" else c for c in text)


def _wrap(text: str, indented: bool = False) -> str:
    first = "  " if indented else ""
    rest = "      " if indented else "  " if text.startswith("- ") else ""
    return textwrap.fill(
        printable(text), WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )


def _text_grid(grid: Grid) -> str:
    rows = [[printable(cell) for cell in row] for row in (grid.header, *grid.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    gap = 3 if sum(widths) + 3 * (len(widths) - 1) <= WIDTH else 2
    # Text columns give way, by wrapping, when the table is too wide; numbers never do.
    flexible = [i for i, side in enumerate(grid.align) if side == "l"]
    while flexible and sum(widths) + gap * (len(widths) - 1) > WIDTH:
        widest = max(flexible, key=widths.__getitem__)
        if widths[widest] <= 8:
            break
        widths[widest] -= 1
    lines = []
    for row in rows:
        cells = [textwrap.wrap(cell, max(w, 1)) for cell, w in zip(row, widths, strict=True)]
        for level in range(max(1, *map(len, cells))):
            pieces = (
                f"{''.join(cell[level : level + 1]):{'<' if side == 'l' else '>'}{width}}"
                for cell, side, width in zip(cells, grid.align, widths, strict=True)
            )
            lines.append((" " * gap).join(pieces).rstrip())
    return "\n".join(lines)


def _html(text: str) -> str:
    return html.escape(printable(text))


def _html_row(row: Sequence[str], align: str, tag: str) -> str:
    cells = (
        f'<{tag} style="text-align:{"left" if side == "l" else "right"}">{_html(cell)}</{tag}>'
        for cell, side in zip(row, align, strict=True)
    )
    return f"<tr>{''.join(cells)}</tr>"


_LATEX = {
    **{c: "\\" + c for c in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
}


def _latex(text: str) -> str:
    return "".join(_LATEX.get(c, c) for c in printable(text)).replace("--", "-{}-")
