"""One summary, rendered as text, HTML and LaTeX. Every string in it is plain text."""

import html
import itertools
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

WIDTH = 80
_QUOTED = html.escape("> ")
# A fragment carries its own styles, since it may be shown where there is no style sheet. The
# greys are translucent, so that they suit a dark theme too.
_TINT = "background:rgba(128,128,128,0.12)"
_INLINE_STYLES = {
    "<div>": '<div style="overflow-x:auto;margin:1em 0 0.4em">',
    "<pre>": f'<pre style="white-space:pre-wrap;margin:0.5em 0;padding:0.6em;{_TINT}">',
    "<blockquote>": '<blockquote style="margin:1em 0;padding-left:1em;border-left:3px solid #999">',
    '<th style="': '<th style="padding:0.2em 0.7em;border-bottom:1px solid #888;',
    '<td style="': '<td style="padding:0.1em 0.7em;font-variant-numeric:tabular-nums;',
    "<small>": '<small style="font-size:0.9em">',
}
_QUESTION = re.compile(r"^\w+(?: \w+){0,3}\?")


@dataclass(frozen=True)
class Grid:
    """A table of ready-formatted entries. `align` has an "l" or an "r" for each column."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str
    #: Lines that belong directly below the table.
    notes: Sequence[str] = ()
    #: In text, the rows after so many stand beside the others, if there is room.
    fold: int = 0
    #: Text and LaTeX leave it out, to stay short.
    html_only: bool = False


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
        text, gap = f"{title}\n{'=' * min(len(title), WIDTH)}", "\n"
        for block in self._printed:
            is_code = isinstance(block, Lines) and block.fixed
            # A formula or a call stays with the sentence that introduces it.
            text += ("\n" if is_code else gap) + _block_as_text(block)
            gap = "\n\n"
        return text

    @property
    def _printed(self) -> list[Grid | Lines]:
        return [b for b in self._blocks if not (isinstance(b, Grid) and b.html_only)]

    def as_html(self) -> str:
        """Return an HTML fragment."""
        body = "\n".join([f"<h3>{_html(self._title)}</h3>", *map(block_as_html, self._blocks)])
        for tag, styled in _INLINE_STYLES.items():  # users' text is escaped, and holds no tags
            body = body.replace(tag, styled)
        # The classes stop a notebook's MathJax from reading a user's dollar signs as mathematics.
        classes = "lpstat-summary tex2jax_ignore mathjax_ignore"
        style = "max-width:48em;font-family:system-ui,sans-serif;line-height:1.45"
        return f'<div class="{classes}" style="{style}">\n{body}\n</div>'

    def as_latex(self) -> str:
        """Return a LaTeX fragment that needs no packages."""
        parts = [rf"\noindent\textbf{{{_latex(self._title)}}}"]
        for block in self._printed:
            if isinstance(block, Grid):
                head, *body = (
                    "{}" + " & ".join(map(_latex, row)) + r" \\"
                    for row in (block.header, *block.rows)
                )
                opening = rf"\noindent\begin{{tabular}}{{{block.align}}}"
                rule = r"\hline"
                parts.append("\n".join([opening, rule, head, rule, *body, rule, r"\end{tabular}"]))
                parts += [rf"\noindent{{{_latex(note)}}}" for note in block.notes]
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
        note = f"<p><small>{'<br>'.join(map(_html, block.notes))}</small></p>" * bool(block.notes)
        return f"<div><table><thead>{head}</thead><tbody>{body}</tbody></table></div>{note}"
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
    # A formula breaks before a sign, and never after it.
    text = re.sub(r"(?<= [+-]) ", "\0", printable(text)) if indented else printable(text)
    wrapped = textwrap.fill(
        text, WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )
    return wrapped.replace("\0", " ")


def packed(pieces: Iterable[str], width: int, indent: str) -> list[str]:
    """Fill lines with the pieces of a call or a command, none of which may be broken."""
    lines: list[str] = []
    for piece in pieces:
        joined = lines and lines[-1] + " " * (lines[-1][-1] not in "({" and piece[0] != "}") + piece
        if joined and len(joined) <= width:
            lines[-1] = joined
        else:
            lines.append(indent * bool(lines) + piece)
    return lines


def _block_as_text(block: Grid | Lines) -> str:
    if isinstance(block, Grid):
        table = _folded(block) if block.fold else _text_grid(block)
        return "\n".join([table, *map(_wrap, block.notes)])
    if block.fixed and block.lines[0].endswith("\\"):  # a command, which a break spoils
        return "\n".join(f"  {printable(line)}" for line in block.lines)
    return "\n".join(_wrap(line, block.fixed) for line in block.lines)


def _folded(grid: Grid) -> str:
    """Set the later rows beside the earlier ones, or below them if they are too wide."""
    left = _text_grid(replace(grid, rows=grid.rows[: grid.fold]), 2).splitlines()
    rest = replace(grid, header=["", *grid.header[1:]], rows=grid.rows[grid.fold :])
    width = max(map(len, left))
    pairs = itertools.zip_longest(left, _text_grid(rest, 2).splitlines(), fillvalue="")
    lines = [f"{first:<{width}}  |  {second}".rstrip() for first, second in pairs]
    return "\n".join(lines) if max(map(len, lines)) <= WIDTH else _text_grid(grid)


def _text_grid(grid: Grid, gap: int = 3) -> str:
    rows = [[printable(cell) for cell in row] for row in (grid.header, *grid.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    if sum(widths) + gap * (len(widths) - 1) > WIDTH:
        gap = 2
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
