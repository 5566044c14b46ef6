"""What a command prints or puts on a page holds no Python, and names only flags that exist."""

import ast
import html
import json
import re
import shlex
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
import pytest

import lpstat
from lpstat.audience import addressing, ask
from lpstat.cli.arguments import parse
from lpstat.cli.help import EXAMPLES
from lpstat.cli.messages import page_reader, shell_user
from lpstat.results.base import PlotKind

PACKAGE = Path(lpstat.__file__).parent
OPTIONS = {name for command in EXAMPLES for name in vars(parse([command]))} | {"data", "x"}
PYTHON = re.compile(
    rf"""(?<![\w)\]'"`.])\.(?!(?:png|pdf|svg|html|json|xls[xb]?|rds|np[yz])\b)[a-z_]{{2,}}  # .model
    | \w\(\)(?!,\ which\ is\ not\ defined) | \b(?:plot|test|fit|by)\(" | \blpstat\.\w
    | (?<![\w-])(?:{"|".join(OPTIONS)})=
    | \{{['"\w]+: | \bNone\b(?!\ of) | \b(?:True|False|DataFrame|Categorical|Python|__all__)\b""",
    re.VERBOSE,
)
# These write the Python among the wordings that their callers choose from.
WRITERS_OF_PYTHON = {"_relabelled"}
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
OTHER_COMMAND = re.compile(r"`lpstat (\w+)([^`]*)`")

# Each sentence that points to a next step should be reached by one of these.
SUMMARIES = [
    "fit --dataset earthquakes --explain",
    "fit --dataset sparrow --select all --form fourier",
    "fit --dataset sparrow --select 2",
    "fit --dataset spiegel --null binomial",
    "fit --dataset gambler --null uniform",
    "fit rows.csv --column positive",
    "fit rows.csv --column capped",
    "fit rows.csv --column hits --null binomial",
    "fit rows.csv --column site --labels --null uniform",
    "fit rows.csv --formula 'spread ~ x' --explain",
    "fit rows.csv --formula 'curved ~ x'",
    "fit rows.csv --formula 'positive ~ x' --time day --groups site",
    "fit rows.csv --formula 'spread ~ x' --weights positive --exponentiate",
    "fit rows.csv --column capped --cov-type HC1",
    "fit rows.csv --formula 'hits ~ x' --time day --cov-type HAC --maxlags 2",
    "recommend --dataset earthquakes --explain",
    "recommend rows.csv --formula 'spread ~ x' --exposure one --missing drop --nulls nb",
    "recommend rows.csv --formula 'cbind(spread, hits) ~ 1'",
    "compare --dataset earthquakes --nulls poisson,geometric",
    "compare rows.csv --column site --labels --nulls poisson,uniform",
    "compare rows.csv --formula 'spread ~ x | x' --nulls poisson,zip,binomial",
]
MISTAKES = [
    "fit rows.csv",
    "fit rows.csv --column x",
    "compare rows.csv --column x",
    "compare rows.csv --column hits --nulls nb,nb",
    "compare rows.csv --column site --labels --nulls poisson",
    "recommend rows.csv --column hits --nulls discretized",
    "recommend rows.csv --column hits --null 1,2",
    "fit rows.csv --column hits --null norm",
    "fit rows.csv --column hits --null hypergeom",
    "fit rows.csv --column hits --null discretized --param dist=nrom",
    "fit rows.csv --column hits --truncate 50:",
    "fit rows.csv --column hits --m 2 --select 3",
    "fit rows.csv --column x --bins -5,0,5",
    "fit rows.csv --column x --bins -5,0,5 --null discretized --param dist=expon",
    "fit rows.csv --column site --labels --null uniform --m 2",
    "fit rows.csv --column site --labels --null 1,2",
    "fit rows.csv --column site --labels --null uniform --kind ord --plot p.png",
    "fit rows.csv --column hits --sheet 2",
    "fit rows.csv --formula 'positive ~ x' --kind autocorrelation --plot p.png",
    "recommend rows.csv --formula 'hits ~ x' --nulls binomial",
    "fit rows.csv --column hits --time site",
    "fit rows.csv --column hits --groups one",
    "fit rows.csv --formula 'hits ~ x' --null 1,2",
    "fit rows.csv --formula 'hits ~ x' --null uniform",
    "fit rows.csv --formula 'hits ~ x' --param mu=2",
    "fit rows.csv --formula 'hits ~ x' --bins 0,1",
    "fit rows.csv --formula 'hits ~ x' --null binomial --exposure one",
    "fit rows.csv --formula 'hits ~ x + (1 | site)'",
    "fit rows.csv --formula 'hits ~ max(x, 1)'",
    "fit rows.csv --formula 'hits ~ smooth(x)'",
    "fit rows.csv --formula 'hits ~ 1' --exposure x",
    "fit rows.csv --column hits --weights x",
    "fit rows.csv --column hits --weights one --cov-type nonrobust",
    "fit rows.csv --column hits --weights one --cov-type HC0 --groups site",
    "fit rows.csv --column hits --cov-type cluster",
    "fit rows.csv --column hits --maxlags 2",
    "fit rows.csv --column hits --time day --cov-type HAC --maxlags 900",
    "predict rows.csv rows.csv",
]


@pytest.fixture
def rows(run):
    rng, n = np.random.default_rng(0), 300
    x = rng.uniform(-1, 1, n).round(2)
    columns = {
        "day": pd.date_range("2020-01-01", periods=n),
        "site": rng.choice(["north", "south", "east"], n, p=[0.6, 0.3, 0.1]),
        "x": x,
        "one": 1,
        "hits": rng.binomial(30, 0.3, n),
        "positive": 1 + rng.poisson(0.7, n),
        "capped": np.minimum(rng.poisson(4, n), 5),
        "spread": rng.negative_binomial(1, 1 / (1 + np.exp(1 + x))),
        "curved": rng.poisson(np.exp(1.5 + 0.6 * x**2)),
    }
    pd.DataFrame(columns).to_csv("rows.csv", index=False)


@pytest.fixture
def check(run):
    def flags_of(command):
        return set(FLAG.findall(run(f"{command} --help").out.partition("examples:")[0]))

    def check(text, command):
        text = " ".join(text.split())
        assert not PYTHON.findall(text), text
        for other, flags in OTHER_COMMAND.findall(text):
            assert set(FLAG.findall(flags)) <= flags_of(other), text
        assert set(FLAG.findall(OTHER_COMMAND.sub("", text))) <= flags_of(command), text

    return check


def words_of(markup):
    return html.unescape(re.sub(r"<[^>]*>", " ", markup))


@pytest.mark.parametrize("line", SUMMARIES)
def test_a_summary_and_its_page(run, rows, check, monkeypatch, line):
    monkeypatch.setattr("lpstat.cli.commands._draw", lambda plot, formats: {"png": b""})
    status, out, err = run(line)
    assert status == 0, err
    check(out + err, line.split()[0])
    assert run(f"{line} --report r.html").status == 0
    top, rest = Path("r.html").read_text("utf-8").partition("<main>")[2].split("<figure>")
    check(words_of(top + rest), line.split()[0])
    assert re.search(r"Does it fit\?|Use |lowest AIC", words_of(top))
    assert "<table>" not in top


@pytest.mark.parametrize("line", MISTAKES)
def test_a_refusal(run, rows, check, line):
    status, _, err = run(line)
    assert status and "Unexpected" not in err
    check(err, line.split()[0])


def test_the_users_own_text_is_left_alone(run):
    name = 'it\'s alpha=3 .model null="nb"'
    Path("own.csv").write_text(f"{name}\tb\n" + "1\t2\n0\t2\n3\t1\n")
    assert name in run("fit own.csv --column 1 --report r.html").out
    assert name in words_of(Path("r.html").read_text("utf-8"))
    assert f"Choose from: {name}, b." in run("fit own.csv --column c").err
    offered = run("fit own.csv").err.partition("Pass ")[2].partition(" for a")[0]
    assert shlex.split(offered)[:2] == ["--column", name]


@pytest.mark.parametrize(
    "options",
    [
        {"null": "nb", "truncate": (1, None), "alpha": 0.01, "m": 4},
        {"null": {"a b": 0.25, "c": 0.75}, "select": [2, 3], "bins": [-1.5, 0.0, 2.0]},
        {"column": "-x; $y", "freq": False, "header": 2, "transpose": True, "rows": (None, 9)},
        {"formula": "y ~ I(x > 0) | `a b`", "params": {"size": "~ x", "loc": None, "prob": 0.1}},
    ],
)
def test_written_flags_read_back_as_the_same_options(options):
    with addressing(shell_user(parse(["fit"]))):
        read = vars(parse(["fit", *shlex.split(ask(**options))]))
    read["params"] = dict(read["params"] or ())
    assert {name: read[name] for name in options} == options


def test_a_recommended_command_runs_as_pasted(run, rows):
    long = "a_covariate_with_a_name_long_enough_to_fill_a_line"
    frame = pd.read_csv("rows.csv").rename(columns={"x": long})
    frame.to_csv("my rows.csv", index=False, sep=":")
    formula = f"spread ~ {long} + I({long}^2) + site"
    out = run(f"recommend 'my rows.csv' --delimiter : --formula '{formula}' --nulls nb").out
    command = out.partition("  lpstat ")[2].partition("\n\n")[0].replace("\\\n", "")
    pasted = run(f"{command} --json")
    assert json.loads(pasted.out)["llf"] == pytest.approx(lpstat.fit(formula, "nb", data=frame).llf)


def test_each_audience_has_its_wording():
    options = {"null": "zip", "params": {"mu": 2.0}, "truncate": (None, 9)}
    with addressing(shell_user(parse(["compare"]))):
        assert ask(**options) == "`lpstat fit --null zip --param mu=2 --truncate :9`"
    with addressing(page_reader(parse(["fit"]))):
        assert ask(**options) == (
            "the zero-inflated Poisson family, mu set to 2 and the range limited to 9 and below"
        )
    assert ask(**options) == 'null="zip", params={"mu": 2}, truncate=(None, 9)'


def test_sentences_that_no_example_reaches_are_worded_too():
    """In the modules that write summaries, only a function that calls `worded` names Python."""
    paths = {p for p in PACKAGE.glob("report/*.py") if p.stem not in ("page", "summary", "style")}
    for feature in ("onesample", "regression", "recommendation", "comparison"):
        for name in ("report", "wording", "description"):
            paths |= {*(PACKAGE / feature).rglob(f"{name}.py")}
    unworded = []
    for path in sorted(paths):
        for statement in ast.parse(path.read_text(encoding="utf-8")).body:
            nodes = list(ast.walk(statement))
            chooses = any(isinstance(node, ast.Name) and node.id == "worded" for node in nodes)
            if chooses or getattr(statement, "name", "") in WRITERS_OF_PYTHON:
                continue
            docstrings = [node.value for node in nodes if isinstance(node, ast.Expr)]
            texts = [n for n in nodes if isinstance(n, ast.Constant) and n not in docstrings]
            unworded += [
                f"{path.relative_to(PACKAGE)}:{text.lineno}"
                for text in texts
                if isinstance(text.value, str) and " " in text.value and PYTHON.search(text.value)
            ]
    assert not unworded


@pytest.mark.parametrize("command", ["", *EXAMPLES])
def test_help(run, check, command):
    text = run(f"{command} --help").out
    assert "examples:\n  lpstat " in text
    assert not PYTHON.search(text)
    if command == "fit":
        choices = {*lpstat.families(), *lpstat.datasets.names(), *get_args(PlotKind)}
        assert choices <= set(re.findall(r"\w+", text))


@pytest.mark.parametrize("line", [f"{c} {line}" for c in EXAMPLES for line in EXAMPLES[c]])
def test_an_example_runs(run, check, monkeypatch, line):
    monkeypatch.setattr("lpstat.cli.commands._draw", lambda plot, formats: {"png": b""})
    Path("table.csv").write_text("nests,plots\n0,9\n1,22\n2,6\n3,2\n4,1\n")
    if line.startswith("predict"):
        lpstat.fit("visits ~ age", data=pd.read_csv("visits.csv")).save("model.json")
    status, out, err = run(line)
    assert (status, err) == (0, "")
    if "--json" not in line:
        check(out, line.split()[0])


@pytest.mark.parametrize("command", ["fit --null", "recommend --null", "compare --nulls"])
def test_a_page_has_the_warnings_after_its_picture(run, check, command):
    Path("own.csv").write_text("<b>,n\n0,9\n1,14\n2,8\n3,5\n4,2\n")
    status, _, err = run(f"{command} poisson own.csv --column 1 --report r.html")
    page = Path("r.html").read_text("utf-8")
    cautions = words_of(page.partition("</figure>")[2].partition("</section>")[0])
    assert status == 0 and "'<b>' has each value only once" in err and "<b>" not in page
    assert cautions.split() == ["Cautions", *err.replace("lpstat: warning:", "").split()]
    check(cautions, command.split()[0])
    assert run(f"{command} poisson own.csv --column 1 --freq n --report r.html").err == ""
    assert "Cautions" not in Path("r.html").read_text("utf-8")
