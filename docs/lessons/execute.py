"""Run the lessons again and store their output: python docs/lessons/execute.py [LESSON ...]"""

import base64
import io
import os
import sys
from pathlib import Path

import nbformat
import numpy as np
from nbclient import NotebookClient
from PIL import Image

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from redraw import with_palette

LESSONS = sorted(Path(__file__).resolve().parent.glob("*.ipynb"))


def smaller(png):
    picture = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    stored = io.BytesIO()
    with_palette(np.asarray(picture)).save(stored, "png", optimize=True)
    return base64.b64encode(stored.getvalue()).decode()


def execute(path):
    """Store nothing that differs between runs or machines, so that a rerun changes only results."""
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, record_timing=False, coalesce_streams=True).execute()
    notebook.metadata.language_info = {"name": "python"}
    for output in (output for step in notebook.cells for output in step.get("outputs", ())):
        if output.get("name") == "stderr":
            sys.exit(f"{path.name} was not stored, as it gave a warning:\n{output.text}")
        if "image/png" in output.get("data", ()):
            output.data["image/png"] = smaller(output.data["image/png"])
    nbformat.write(notebook, path)
    print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    os.environ.pop("MPLBACKEND", None)  # the kernel then draws into the notebook
    for lesson in map(Path, sys.argv[1:] or LESSONS):
        execute(lesson)
