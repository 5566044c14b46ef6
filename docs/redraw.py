"""Redraw the manual's figures, and refill its API page: python docs/redraw.py [PAGE.md ...]"""

import io
import sys
from pathlib import Path

import examples
import matplotlib
import numpy as np
import reference
from PIL import Image
from scipy.cluster.vq import vq

DOCS = Path(__file__).resolve().parent
WIDTH = 900  # pixels: about the text column of a git host
ONE_PANEL = (7.5, 3.6)  # inches: lower than matplotlib's default, to leave room for the text
COLOURS = 96  # enough for smooth text and translucent bands


def with_palette(pixels):
    """Reduce the colours, each time adding the one whose pixels are furthest off in total.

    Pillow's own methods tint the large areas, such as a grey bar or a pale band.
    """
    colours, index, counts = np.unique(
        pixels.reshape(-1, 3).astype(float), axis=0, return_inverse=True, return_counts=True
    )
    palette, error = [], np.full(len(colours), np.inf)
    while len(palette) < COLOURS and error.any():
        palette.append(colours[np.argmax(counts * error)])
        error = np.minimum(error, ((colours - palette[-1]) ** 2).sum(axis=1))
    codes = vq(colours, np.array(palette))[0][index].reshape(pixels.shape[:2])
    picture = Image.fromarray(codes.astype(np.uint8))
    picture.putpalette(np.array(palette, dtype=np.uint8).tobytes())
    return picture


def save(figure, path):
    """Write a small PNG, with no metadata, so that the same drawing gives the same bytes."""
    if list(figure.get_size_inches()) == matplotlib.rcParams["figure.figsize"]:
        figure.set_size_inches(ONE_PANEL)
        figure.set_layout_engine("constrained")
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png", dpi=min(90, WIDTH / figure.get_figwidth()))
    picture = with_palette(np.asarray(Image.open(drawn).convert("RGB")))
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
