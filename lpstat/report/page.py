"""A summary and its plot as one HTML page that needs no other file and runs no script."""

import base64
import html

from lpstat.report.summary import Summary, printable

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { max-width: 56rem; margin: 2rem auto; padding: 0 1rem; color: #1a1a1a; background: #fff;
       font: 16px/1.5 system-ui, sans-serif; overflow-wrap: break-word; }
h1 { font-size: 1.6rem; margin-bottom: 0; }
h3 { margin-top: 0.2rem; }
p { max-width: 44rem; }
table { display: block; overflow-x: auto; margin: 1.2rem 0; border-collapse: collapse;
        font-variant-numeric: tabular-nums; }
th, td { padding: 0.15rem 0.7rem; vertical-align: top; }
th { border-bottom: 1px solid #555; }
tbody tr:nth-child(even) { background: #f3f5f7; }
pre { padding: 0.8rem; background: #f3f5f7; white-space: pre-wrap; }
img { max-width: 100%; margin-top: 1rem; }
footer { margin-top: 2rem; color: #555; font-size: 0.85rem; }
@media print { table, img { break-inside: avoid; } }
"""


def html_page(title: str, summary: Summary, png: bytes, footer: str) -> str:
    """Return the whole page. `title` and `footer` are plain text."""
    title, footer = (html.escape(printable(text)) for text in (title, footer))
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
{summary.as_html()}
<img alt="A plot of the results above" src="data:image/png;base64,{base64.b64encode(png).decode()}">
</main>
<footer>{footer}</footer>
</body>
</html>
"""
