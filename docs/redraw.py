"""Redraw the manual's figures from its examples: python docs/redraw.py [PAGE.md ...]"""

import io
import sys
from pathlib import Path

import examples
import matplotlib
from PIL import Image

DOCS = Path(__file__).resolve().parent
WIDTH = 900  # pixels: about the text column of a git host
COLOURS = 64  # enough for smooth text and translucent bands, at a quarter of the bytes


def save(figure, path):
    """Write a small PNG, with no metadata, so that the same drawing gives the same bytes."""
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
        if "figures/" in page.read_text(encoding="utf-8"):
            examples.run(page, save)


if __name__ == "__main__":
    try:
        main([Path(name) for name in sys.argv[1:]])
    except examples.WrongExample as error:
        sys.exit(str(error))
