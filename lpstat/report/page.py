"""A summary and its plot as one HTML page that needs no other file and runs no script."""

import base64
import html
import re
from collections.abc import Iterable, Sequence

from lpstat.report.summary import (
    Grid,
    Lines,
    Summary,
    Verdict,
    block_as_html,
    contents_of,
    printable,
)

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# On a phone the picture keeps a size at which it can be read, and scrolls by panels.
_STYLE = """
body { max-width: 56rem; margin: 1.5rem auto; padding: 0 1rem; color: #1a1a1a; background: #fff;
       font: 16px/1.5 system-ui, sans-serif; overflow-wrap: break-word; }
h1 { font-size: 1.5rem; line-height: 1.25; margin: 0 0 0.8rem; }
h2 { font-size: 1.2rem; margin: 1.5rem 0 0; padding-top: 1rem; border-top: 1px solid #ccc; }
p, ul, blockquote { max-width: 46rem; }
p:has(+ ul) { margin-bottom: 0.2rem; }
ul { margin-top: 0; padding-left: 1.3rem; }
blockquote { margin: 1rem 0; padding-left: 1rem; border-left: 3px solid #ccc; color: #444; }
.verdict { padding: 0.2rem 1rem; border-left: 5px solid #0b5a94; background: #eef4f9; }
.verdict p { max-width: none; margin: 0.6rem 0; font-size: 1.1rem; }
.cautions { padding: 0.2rem 1rem; border-left: 5px solid #b36b00; background: #fdf5e6; }
.cautions h2 { margin: 0.5rem 0 0.2rem; padding: 0; border: 0; }
.cautions ul { max-width: none; margin-bottom: 0.6rem; }
.number { white-space: nowrap; }
figure { margin: 1rem 0; }
figure div { overflow-x: auto; }
figcaption { display: none; color: #555; font-size: 0.85rem; }
img { display: block; max-width: 100%; }
table { display: block; overflow-x: auto; margin: 1.2rem 0 0; border-collapse: collapse;
        font-variant-numeric: tabular-nums; }
th, td { padding: 0.15rem 0.7rem; vertical-align: top; }
th { border-bottom: 1px solid #555; }
tbody tr:nth-child(even) { background: #f3f5f7; }
small { font-size: 0.9em; }
pre { padding: 0.8rem; background: #f3f5f7; white-space: pre-wrap; }
footer { margin-top: 2rem; color: #555; font-size: 0.85rem; }
@media screen and (max-width: 40rem) {
  .verdict p { font-size: 1rem; }
  img { max-width: none; width: 42rem; }
  figcaption { display: block; }
  table { font-size: 0.85rem; }
  th, td { padding: 0.15rem 0.3rem; }
}
@media print {
  body { margin: 0; max-width: none; font-size: 10.5pt; }
  .verdict p { font-size: inherit; }
  table { display: table; }
  table, figure, pre, .verdict, .cautions { break-inside: avoid; }
  h2, p:has(+ ul) { break-after: avoid; }
}
"""


def _markup(blocks: Iterable[Grid | Lines]) -> str:
    # A browser would break 2.1e-11 at its minus sign.
    markup = "\n".join(map(block_as_html, blocks))
    return re.sub(r"\b[\d.]+e-\d+\b", r'<span class="number">\g<0></span>', markup)


def _cautions(messages: Sequence[str]) -> str:
    if not messages:
        return ""
    items = _markup([Lines([f"- {message}" for message in messages])])
    return f'<section class="cautions">\n<h2>Cautions</h2>\n{items}\n</section>\n'


def html_page(
    title: str, summary: Summary, png: bytes, footer: str, cautions: Sequence[str] = ()
) -> str:
    """Return the page: the verdict, the picture, any cautions, then the rest. Strings are text."""
    heading, blocks = contents_of(summary)
    title, heading, footer = (html.escape(printable(text)) for text in (title, heading, footer))
    verdict = _markup(block for block in blocks if isinstance(block, Verdict))
    details = _markup(block for block in blocks if not isinstance(block, Verdict))
    picture = base64.b64encode(png).decode()
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{title} - lpstat</title>
<style>{_STYLE}</style>
</head>
<body>
<main>
<h1>{title}</h1>
<section class="verdict">
{verdict}
</section>
<figure>
<div><img alt="A plot of the data against the model" src="data:image/png;base64,{picture}"></div>
<figcaption>Slide the picture sideways to see all of it.</figcaption>
</figure>
{_cautions(cautions)}<h2>{heading}</h2>
{details}
</main>
<footer>{footer}</footer>
</body>
</html>
"""
