"""Redraw the manual's figures, and refill its API page: python docs/redraw.py [PAGE.md ...]"""

import io
import sys
from pathlib import Path

import examples
import matplotlib
import reference
from PIL import Image

DOCS = Path(__file__).resolve().parent
WIDTH = 900  # pixels: about the text column of a git host
ONE_PANEL = (7.5, 3.6)  # inches: lower than matplotlib's default, to leave room for the text
COLOURS = 128  # enough for smooth text and translucent bands, at a quarter of the bytes


def save(figure, path):
    """Write a small PNG, with no metadata, so that the same drawing gives the same bytes."""
    if list(figure.get_size_inches()) == matplotlib.rcParams["figure.figsize"]:
        figure.set_size_inches(ONE_PANEL)
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=min(90, WIDTH / figure.get_figwidth()))
    picture = Image.open(drawn).convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE)
    path.parent.mkdir(exist_ok=True)
    picture.save(path, optimize=True)
    print(f"{path.relative_to(DOCS.parent)}: {path.stat().st_size / 1000:.0f} kB")


def main(pages):
    matplotlib.use("Agg")
    matplotlib.rcdefaults()
    for page in pages or [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]:
        text = page.read_text(encoding="utf-8")
        if page.resolve() == reference.PAGE:
            page.write_text(reference.filled(text), encoding="utf-8")
        elif "figures/" in text:
            examples.run(page, save)


if __name__ == "__main__":
    try:
        main([Path(name) for name in sys.argv[1:]])
    except examples.WrongExample as error:
        sys.exit(str(error))
