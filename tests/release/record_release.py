"""Record the installed release in a new folder beside this file. No record is ever rewritten."""

import json
import pickle
from pathlib import Path

import release_programs
import release_surface

import lpstat

if __name__ == "__main__":
    folder = Path(__file__).parent / lpstat.__version__
    folder.mkdir()
    parts = ("signatures", "flags", "families", "labels")
    record = {part: getattr(release_surface, part)() for part in parts}
    record["programs"] = {p.__name__: [*map(float, p())] for p in release_programs.PROGRAMS}
    for part, entries in record.items():
        lines = ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        (folder / f"{part}.json").write_text(f"{{\n{lines}\n}}\n")
    (folder / "counts.pickle").write_bytes(pickle.dumps(release_programs.tables()))
