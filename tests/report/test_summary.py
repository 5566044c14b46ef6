import html.parser
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from lpstat import fit
from lpstat.datasets import load

HOSTILE = "<script>$x_1$ & 100% \\input{a} #~^\x1b[31m"
RNG = np.random.default_rng(0)
FITS = {
    "polonium": lambda: fit(load("polonium")),
    "nmes": lambda: fit(load("nmes"), "nb"),
    "nmes poisson": lambda: fit(load("nmes"), form="fourier"),
    "die": lambda: fit(load("gambler"), "uniform"),
    "paper": lambda: fit(load("earthquakes"), "nb", support="observed", select="threshold"),
    "classes": lambda: fit({0: 10, 1: 26, 2: 35, 3: 24, "4+": 5}),
    "huge": lambda: fit(np.append(np.arange(50) % 5, 10**12)),
    "labels": lambda: fit(pd.Series([HOSTILE] * 40 + ["b" * 90] * 9, name=HOSTILE), "uniform"),
}


@pytest.mark.parametrize("explain", [False, True])
@pytest.mark.parametrize("name", FITS)
def test_text_fits_in_eighty_columns(name, explain):
    text = FITS[name]().summary(explain=explain).as_text()
    assert max(map(len, text.splitlines())) <= 80
    assert "nan" not in text and "\x1b" not in text


def test_a_kept_null_is_explained():
    summary = FITS["polonium"]().summary()
    assert "No clear evidence against the Poisson model at the 5% level" in summary
    assert "Term 3 passes the 2/sqrt(n) rule" in summary
    assert "mostly absorbed by mu" in summary
    assert str(summary) == repr(summary) == summary.as_text()


def test_the_diagnosis_is_true_to_the_data():
    res = FITS["nmes"]()
    rows = [
        line.split()
        for line in res.summary(explain=True).as_text().splitlines()
        if line.endswith("for the null")
    ]
    table = res.augment().set_index("value")
    assert len(rows) >= 3
    for row in rows:
        low, high = (
            int(row[0]),
            int(row[2]) if row[1] == "to" else 89 if row[1] == "or" else int(row[0]),
        )
        seen, expected = table.loc[low:high, ["observed", "expected"]].sum()
        assert (int(row[-8]), float(row[-7])) == (seen, pytest.approx(expected, rel=0.02))
        assert row[-4] == ("many" if seen > expected else "few")


@pytest.mark.parametrize("form", ["maxent", "fourier"])
def test_the_printed_formula_is_the_model(form):
    res = fit(load("nmes"), "nb", form=form)
    formula = " ".join(res.summary().as_text().split("p(x) = ")[1].split("\n\n")[0].split())
    names = {f"T{j}": lambda x, j=j: res.basis(x)[:, j - 1] for j in res.selected}
    names |= {"p0": res.null.pmf, "exp": np.exp, "x": np.arange(30)}
    assert eval(formula, names) == pytest.approx(res.model.pmf(range(30)), rel=1e-3)


@pytest.mark.parametrize(
    ("x", "phrases"),
    [
        (RNG.negative_binomial(2, 0.3, 300), ["vary too much", "Use the plain negative binomial"]),
        (RNG.binomial(6, 0.6, 300), ["vary too little"]),
        (RNG.poisson(4, 300) * (RNG.random(300) > 0.2), ["too many zeros"]),
    ],
)
def test_common_faults_are_named(x, phrases):
    assert all(phrase in fit(x).summary() for phrase in phrases)


def test_explanations_use_this_datas_values():
    summary = FITS["polonium"]().summary(explain=True)
    assert "z = -0.0396 / 0.0193 = -2.05" in summary
    assert "2/sqrt(2608) = 0.0392" in summary


def test_users_text_stays_text_in_html():
    class Reader(html.parser.HTMLParser):
        def __init__(self):
            super().__init__()
            self.tags, self.text = set(), ""

        def handle_starttag(self, tag, attrs):
            self.tags.add(tag)

        def handle_data(self, data):
            self.text += data

    reader = Reader()
    reader.feed(FITS["labels"]().summary()._repr_html_())
    assert "script" not in reader.tags
    assert HOSTILE.partition("\x1b")[0] in reader.text


def test_users_text_stays_text_in_latex():
    latex = FITS["labels"]().summary().as_latex()
    assert r"\input" not in latex and r"\$x\_1\$ \& 100\%" in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(tmp_path):
    body = "\n".join(FITS[name]().summary(explain=True).as_latex() for name in ("nmes", "labels"))
    (tmp_path / "s.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    subprocess.run(
        ["pdflatex", "-halt-on-error", "s.tex"], cwd=tmp_path, check=True, capture_output=True
    )
    assert (tmp_path / "s.pdf").stat().st_size > 1000


def test_an_outlier_is_not_mistaken_for_other_faults():
    summary = fit(np.append(np.arange(100) % 7, 999)).summary()
    assert "at 999, lies far from the others" in summary and "Do not rely on it" in summary
    assert "too many zeros" not in summary and 'null="' not in summary


def test_a_second_hump_is_not_mistaken_for_outliers():
    rng = np.random.default_rng(0)
    summary = fit(np.append(rng.poisson(2, 100), rng.poisson(30, 100))).summary()
    assert "mistake" not in summary and "still misses" in summary


def test_data_with_no_zeros_at_all_are_pointed_to_truncation():
    assert (
        "truncate=(1, None)"
        in fit(np.random.default_rng(0).geometric(0.3, 300), "geometric").summary()
    )


def test_a_misfit_that_estimation_hides_is_not_called_harmless():
    rng = np.random.default_rng(0)
    a = rng.normal(size=400)
    data = {"a": a, "y": rng.binomial(1, 1 / (1 + np.exp(2 - 2 * a**2)))}
    summary = fit("y ~ a", "binomial", data=data).summary()
    assert "is rejected" in summary
    assert "may not matter" not in summary and "Use instead" not in summary


def test_a_fit_to_the_mere_tail_of_a_continuous_null_says_so():
    x = np.random.default_rng(0).negative_binomial(2, 0.4, 300)
    assert "only its tail" in fit(x, "discretized", params={"dist": "norm"}).summary()


def test_a_rejection_opens_with_three_answers():
    res = fit(load("nmes"), "poisson")
    text, best = res.summary().as_text(), res.recommend()
    parts = ("Does it fit? No.", "Why not?", "What instead?", "Null model", "LP terms", "p(x) =")
    assert sorted(parts, key=text.index) == list(parts)
    assert f"is {best.gain:.1f} per 100" in res.summary()
    explained = res.summary(explain=True).as_text()
    assert re.search(rf"data +5.774 +13 +31.*\nmodel +{best.model.mean():.3f}", explained)
    assert text.count("Use ") == 1
    assert "log score is the sum" in res.summary(explain=True)
    assert res.to_dict()["causes"][0]["cause"] == res.causes["cause"][0]


def test_a_kept_null_has_one_answer():
    res = fit(load("polonium"))
    assert "Does it fit? Yes" in res.summary() and "What instead" not in res.summary()
    assert res.to_dict()["causes"] == []


def test_an_option_that_mends_the_fit_is_in_the_summary():
    x = np.random.default_rng(0).poisson(4, 2000)
    assert "truncate=(3, None)" in fit(x[x >= 3]).summary()


def test_a_misfit_that_the_test_cannot_see_is_not_kept():
    x = np.random.default_rng(0).negative_binomial(4, 0.07, 500) * 10
    res = fit(x, "nb")
    assert res.pvalue > 0.05
    assert res.recommend().gain == approx(100 * np.log(10), rel=0.03)
    assert "heaping at multiples of 10" in res.summary()
    assert "kept as is" not in res.summary()
