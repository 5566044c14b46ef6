"""Run the examples of a Markdown page, for pytest (see ../conftest.py) and for redraw.py.

A ``pycon`` block is a doctest whose output ends at the next prompt, so it may hold blank lines.
A ``python`` block runs if a picture follows it. The blocks of a page share their variables.
"""

import contextlib
import doctest
import io
import re
import tempfile
from pathlib import Path

_PARTS = re.compile(
    r"^```(?P<language>\w*)\n(?P<code>.*?)^```$(?P<drawn>(?=\s*!\[))?"
    r"|^!\[[^\]]*\]\((?P<picture>[^)]*figures/[^)]+\.png)\)",
    re.MULTILINE | re.DOTALL,
)
_BLANK_LINE = re.compile(r"^\n(?=\n*(?!>>>).)", re.MULTILINE)


class WrongExample(Exception):
    """An example did not do what its page shows."""


def _parts(page):
    """Yield each runnable block and each picture, after its line number."""
    text = page.read_text(encoding="utf-8")
    for part in _PARTS.finditer(text):
        draws = part["language"] == "python" and part["drawn"] is not None
        if part["picture"] or draws or part["language"] == "pycon":
            yield text.count("\n", 0, part.start()) + 1, part


def has_examples(page):
    return any(_parts(page))


def _run_doctest(code, names, page, line):
    marked = _BLANK_LINE.sub(doctest.BLANKLINE_MARKER + "\n", code)
    test = doctest.DocTestParser().get_doctest(marked, names, page.name, str(page), line)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    report = io.StringIO()
    runner = doctest.DocTestRunner(optionflags=flags, verbose=False)
    if runner.run(test, out=report.write, clear_globs=False).failed:
        raise WrongExample(report.getvalue().replace(doctest.BLANKLINE_MARKER, ""))
    names.update(test.globs)


def run(page, save=lambda figure, path: None):
    """Run a page in an empty folder, and hand `save` the current figure at each picture."""
    from matplotlib import pyplot

    page, names = Path(page).resolve(), {"__name__": "__main__"}
    pyplot.close("all")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for line, part in _parts(page):
            if part["language"] == "pycon":
                _run_doctest(part["code"], names, page, line)
            elif part["language"] == "python":
                exec(compile("\n" * line + part["code"], str(page), "exec"), names)
            elif pyplot.get_fignums():
                save(pyplot.gcf(), page.parent / part["picture"])
                pyplot.close("all")
            else:
                raise WrongExample(f"{page}:{line}: no example draws {part['picture']}")
    pyplot.close("all")
