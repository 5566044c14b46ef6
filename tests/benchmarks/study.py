"""Write a study's results into its page, docs/studies/NAME.md.

The page holds the prose, and a pair of comments, each on its own line, where a result belongs:

    <!-- level -->
    <!-- /level -->

One run of one script fills every such place, and ends the page with its command and commit:

    with Page("size") as page:
        rates = simulate(runs=sized(5000, trial=20))
        page.table("level", ["null", "rate"], rows)
        page.text("worst", f"The highest rate is {rates.max():.1%}.")
        page.csv("settings", frame)  # size-settings.csv, and a link to it

With `--trial`, a script runs at its trial sizes, prints its results, and writes nothing.
"""

import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = ROOT / "docs" / "studies"
SOURCES = ("lpstat", "plugins", "tests/benchmarks", "pyproject.toml")
PLACE = re.compile(r"^<!-- ([\w-]+) -->\n.*?^<!-- /\1 -->$", re.MULTILINE | re.DOTALL)
STAMP = "stamp"

if "--trial" in sys.argv:
    sys.argv.remove("--trial")
    os.environ["LPSTAT_TRIAL"] = "1"  # worker processes inherit it
TRIAL = os.environ.get("LPSTAT_TRIAL") == "1"


def sized(full, trial):
    """Return a study's number of runs, or its list of settings, or in a trial the small one."""
    return trial if TRIAL else full


def rate_error(runs, rate=0.05):
    """Return the standard error of a simulated rate."""
    return (rate * (1 - rate) / runs) ** 0.5


def markdown_table(header, rows):
    """Return a Markdown table."""
    lines = (header, ["---"] * len(header), *rows)
    return "\n".join(
        "| " + " | ".join(str(entry).replace("|", r"\|") for entry in line) + " |" for line in lines
    )


def source_version():
    """Name the commit that is checked out, and say if the source differs from it."""

    def git(*arguments):
        done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=True)
        return done.stdout.decode().strip()

    changed = " with uncommitted changes" if git("status", "--porcelain", "--", *SOURCES) else ""
    return f"commit `{git('rev-parse', '--short', 'HEAD')}`{changed}"


class Page:
    """The results of one run. They are written together, and only if the run fills every place."""

    def __init__(self, name, stamped=True):
        self.stamped = stamped
        self.path = PAGES / f"{name}.md"
        self.version = source_version()
        self.places = {place[1] for place in PLACE.finditer(self._read())} - {STAMP}
        self.results = {}
        self.files = {}

    def table(self, place, header, rows):
        """Fill a place with a table."""
        self._fill(place, markdown_table(header, rows))

    def text(self, place, paragraph):
        """Fill a place with a paragraph, for sentences that carry a figure."""
        lines = textwrap.wrap(paragraph, 100, break_long_words=False, break_on_hyphens=False)
        self._fill(place, "\n".join(lines))

    def csv(self, place, frame):
        """Save the columns of a long DataFrame beside the page, and fill a place with a link."""
        name = f"{self.path.stem}-{place}.csv"
        self.files[name] = frame.to_csv(index=False, float_format="%.6g", lineterminator="\n")
        self._fill(place, f"All {len(frame):,} rows are in [{name}]({name}).")

    def __enter__(self):
        return self

    def __exit__(self, error, *_):
        if error:
            return
        if unfilled := self.places - set(self.results):
            raise ValueError(f"This run left {sorted(unfilled)} of {self.path.name} unfilled.")
        if not TRIAL:
            self._write()

    def _read(self):
        return self.path.read_text(encoding="utf-8")

    def _fill(self, place, content):
        if place not in self.places:
            raise ValueError(f"{self.path.name} needs <!-- {place} --> and <!-- /{place} -->.")
        self.results[place] = content
        print(f"{place}:\n{content}\n", flush=True)

    def _write(self):
        command = " ".join(["python", f"tests/benchmarks/{Path(sys.argv[0]).name}", *sys.argv[1:]])
        stamp = f"Made by `{command}` at {self.version}, on [this hardware](index.md)."
        results = self.results | {STAMP: stamp}
        page = self._read()
        if self.stamped and f"<!-- {STAMP} -->" not in page:
            page += f"\n<!-- {STAMP} -->\n<!-- /{STAMP} -->\n"

        def filled(place):
            return f"<!-- {place[1]} -->\n\n{results[place[1]]}\n\n<!-- /{place[1]} -->"

        self.path.write_text(PLACE.sub(filled, page), encoding="utf-8")
        for name, content in self.files.items():
            self.path.with_name(name).write_text(content, encoding="utf-8")
