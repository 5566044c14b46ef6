"""Labels, covariates, and the refusal of bad input."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lpstat

Y, MU = [0, 2, 1], np.array([1.0, 2.0, 3.0])
TABLE = np.full((3, 4), 0.25)
DRAWS = np.ones((30, 3))


def changed(array, value):
    array = np.array(array, dtype=float)
    array.flat[1] = value
    return array


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "no predictions"),
        ({"mean": MU, "draws": DRAWS}, "exactly one"),
        ({"draws": DRAWS, "null": "nb"}, "go with mean="),
        ({"distribution": MU}, "as mean="),
        ({"distribution": "nb"}, "as null="),
        ({"distribution": stats.poisson}, "all its parameters"),
        ({"distribution": stats.norm(2)}, "not a distribution of counts"),
        ({"distribution": stats.norm(MU)}, "not a distribution of counts"),
        ({"distribution": stats.poisson(MU[:2])}, "mu has 2 rows, but y has 3"),
        ({"distribution": stats.poisson(TABLE)}, r"shape \(3, 4\)"),
        ({"distribution": stats.poisson(changed(MU, -1))}, r"poisson\(mu=-1\) in row 1"),
        ({"distribution": stats.poisson(changed(MU, np.inf))}, r"mu=inf\) in row 1"),
        ({"distribution": stats.poisson(changed(MU, np.nan))}, "nan in row 1"),
        ({"distribution": stats.binom(changed(MU, 2.5), 0.5)}, "n=2.5.* in row 1"),
        ({"distribution": stats.skellam(MU, 1)}, "no counts"),
        ({"distribution": stats.geom(1 / MU)}, "count 0 in row 0 is impossible"),
        ({"distribution": stats.bernoulli(0.5)}, "count 2 in row 1 is impossible"),
        ({"mean": changed(MU, -1)}, "mean is -1 in row 1"),
        ({"mean": changed(MU, np.inf)}, "mean is inf in row 1"),
        ({"mean": changed(MU, np.nan)}, "nan in row 1"),
        ({"mean": changed(MU, 1e300)}, "in row 1"),
        ({"distribution": stats.poisson(changed(MU, 1e300))}, "in row 1"),
        ({"mean": "mu"}, "Pass data="),
        ({"mean": MU, "null": "binomial"}, "size.*Give it"),
        ({"mean": MU, "null": "binomial", "params": {"size": 2}}, "mean is 3 in row 2"),
        ({"mean": MU, "null": "nb", "params": {"size": [1, -1, 1]}}, "row 1: size=-1"),
        ({"mean": MU, "null": "nb", "params": {"size": "~ x"}}, "no formula"),
        ({"mean": MU, "params": {"mu": 2}}, "main parameter is free"),
        ({"mean": MU, "null": "zipf"}, "no formula for its mean"),
        ({"mean": MU / 2, "null": "hurdle_nb"}, "0.5 in row 0.*hurdle"),
        ({"mean": MU, "data": {"x": [1, 2]}}, "data has 2 rows"),
        ({"draws": DRAWS.T}, "transposed"),
        ({"draws": DRAWS[:, :2]}, r"shape \(draws, 3\)"),
        ({"draws": DRAWS[:1]}, "at least 2 draws"),
        ({"draws": MU}, "mean="),
        ({"draws": changed(DRAWS, 1.5)}, "1.5 in row 1.*mean="),
        ({"draws": changed(DRAWS, -1)}, "-1.0 in row 1"),
        ({"draws": changed(DRAWS, -1).astype(np.int8)}, "-1 in row 1"),
        ({"draws": changed(DRAWS, np.nan)}, "nan in row 1"),
        ({"draws": changed(DRAWS, np.inf)}, "inf in row 1"),
        ({"draws": [[1, 2, 3], [1, 2]]}, "equal length"),
        ({"probabilities": TABLE.T}, "transposed"),
        ({"probabilities": MU / 4}, "bernoulli"),
        ({"probabilities": changed(TABLE, 0.2)}, "row 0 add up to 0.95"),
        ({"probabilities": changed(TABLE, -0.1)}, "-0.1 in row 0"),
        ({"probabilities": changed(TABLE, np.nan)}, "nan in row 0"),
        ({"probabilities": TABLE[:, :2] * 2}, "count 2 in row 1 is impossible"),
        ({"probabilities": pd.DataFrame(TABLE, columns=list("abcd"))}, "column named 'a'"),
        ({"y": [0, 1.5, 1], "mean": MU}, "1.5 in row 1"),
        ({"y": [0, None, 1], "mean": MU}, "missing or nan in row 1"),
        ({"y": [], "mean": []}, "empty"),
        ({"y": [1], "mean": [1]}, "one count"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lpstat.check(**{"y": Y} | arguments)


def test_labels_are_used(spread):
    frame, other = spread.frame, spread.frame.sort_index()
    wanted = lpstat.check("y", mean="mu", data=frame)
    table = pd.DataFrame(stats.poisson.pmf(np.arange(60), other[["mu"]]), other.index)
    more = pd.concat([other, other[:5].set_axis(range(5))])
    for arguments in (
        {"mean": other["mu"]},
        {"mean": other[["mu"]]},
        {"distribution": stats.poisson(other["mu"])},
        {"probabilities": table},
    ):
        res = lpstat.check(frame["y"], data=more, **arguments)
        pd.testing.assert_frame_equal(res.by("x"), wanted.by("x"))
        assert res.null.index.equals(frame.index)
    with pytest.raises(lpstat.DataError, match="lacks"):
        lpstat.check(frame["y"], mean=other["mu"].set_axis(other.index + 1))


def test_predictions_without_labels_go_by_position(spread):
    y = pd.Series(spread.y, spread.frame.index - 1000)
    res = lpstat.check(spread.y, mean=spread.mu, select=[])
    new = res.sharpen(mean=spread.mu)
    assert new.logpmf(y) == pytest.approx(stats.poisson.logpmf(spread.y, spread.mu))
    assert lpstat.check(y, new).llf == pytest.approx(res.llf)
    times = (pd.Series(range(300), y.index), range(300))
    assert len({lpstat.check(spread.y, new, time=t).test("serial").statistic for t in times}) == 1
    with pytest.warns(lpstat.LPStatWarning, match="labelled 0, 1, 2"):
        lpstat.check(y, mean=pd.Series(spread.mu))


def test_columns_that_cannot_group_the_rows_are_passed_over(spread):
    frame = spread.frame.assign(
        row_id=np.arange(300),
        name=[f"row {k}" for k in range(300)],
        day=pd.date_range("2020-01-01", periods=300),
        gappy=np.where(spread.x > 0.9, np.nan, spread.x),
        lists=[[k] for k in range(300)],
        same=1,
        kind=np.where(spread.x > 0, "a", "b"),
    )
    res = lpstat.check("y", mean="mu", data=frame, time="day", groups="kind")
    assert res.by()["variable"].unique().tolist() == ["fitted mean", "x", "kind"]
    assert "not compared by gappy" in " ".join(str(res.summary()).split())
    assert res.test("serial").pvalue > 0.001


def test_other_tables(spread):
    pl = pytest.importorskip("polars")
    columns = {"y": spread.y, "mu": spread.mu, "kind": np.where(spread.x > 0, "a", "b").tolist()}
    wanted = lpstat.check("y", mean="mu", data=pd.DataFrame(columns)).by()
    for data in (columns, pl.DataFrame(columns), pl.DataFrame(columns).lazy()):
        pd.testing.assert_frame_equal(lpstat.check("y", mean="mu", data=data).by(), wanted)
