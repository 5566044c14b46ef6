"""`model`, `sharpen`, and what the summary and the plots say of them."""

import numpy as np
import pytest
import tilt_by_hand
from numpy.testing import assert_allclose
from scipy import stats

import lpstat

FORMS = {
    "distribution": lambda mu: stats.poisson(mu),
    "mean": lambda mu: mu,
    "probabilities": lambda mu: stats.poisson.pmf(np.arange(60), mu[:, None]),
    "draws": lambda mu: np.random.default_rng(7).poisson(mu, (50, len(mu))),
}


@pytest.fixture(scope="module", params=FORMS)
def checked(request, spread):
    def given(mu):
        return {request.param: FORMS[request.param](mu)}

    return lpstat.check(spread.y, data=spread.frame, **given(spread.mu)), given


def test_the_repair_predicts_new_rows_nearly_as_well_as_the_truth(checked):
    (res, given), rng = checked, np.random.default_rng(8)
    mu = np.exp(1 + rng.uniform(-1, 1, 2000))
    truth = stats.nbinom(2, 2 / (2 + mu))
    y = truth.rvs(random_state=rng)
    repair, best = res.sharpen(**given(mu)), truth.logpmf(y).mean()
    assert best - repair.logpmf(y).mean() < (best - stats.poisson.logpmf(y, mu).mean()) / 10
    assert np.mean(y <= repair.ppf(0.99)) > 0.98


def test_all_that_is_shown_is_the_one_model(checked, spread):
    res, given = checked
    table = res.augment()
    p = res.model.pmf(table["value"].to_numpy()[:, None])
    for same in (res.sharpen(**given(spread.mu)), res.recommend().model):
        assert same.pmf(spread.y) == pytest.approx(res.model.pmf(spread.y))
    assert table["sharpened"][:-1].to_numpy() == pytest.approx(p.sum(axis=1)[:-1])
    text = " ".join(str(res.summary(explain=True)).split())
    assert "without these counts" in text
    assert ".sharpen()" in text
    assert not any(word in text for word in (".predict(", "formula", "p0(x)"))
    assert res.causes["cause"][0] == "overdispersion"


def test_true_predictions_are_left_alone(spread):
    res = lpstat.check(spread.draws[0], mean=spread.mu)
    assert res.pvalue > 0.05
    assert res.sharpen(mean=[0.0, 4.0]).pmf(3) == pytest.approx(stats.poisson.pmf(3, [0, 4]))


def test_chosen_terms_are_the_model(spread):
    res = lpstat.check(spread.y, mean=spread.mu, select=[1])
    values = np.arange(120)[:, None]
    p = stats.poisson.pmf(values, spread.mu)
    theta = tilt_by_hand.fitted_theta(p.T, spread.y, [1])
    wanted = tilt_by_hand.log_model(p.T, tilt_by_hand.lp_terms(p.T, [1]), theta)
    assert_allclose(res.sharpen(mean=spread.mu).pmf(values).T, np.exp(wanted), atol=1e-6)
    assert "p0(x)" in str(res.summary())


def test_new_rows_get_the_estimates_and_their_own_parameters(spread):
    trials = 70 + np.arange(300) % 5
    res = lpstat.check(
        spread.y, mean=spread.mu, null="binomial", params={"size": trials}, select=[]
    )
    new = res.sharpen(mean=[2.0, 3.0], params={"size": [4, 10]})
    assert new.pmf(2) == pytest.approx(stats.binom.pmf(2, [4, 10], [0.5, 0.3]))
    with pytest.raises(ValueError, match="new rows need theirs"):
        res.sharpen(mean=[2.0])
    res = lpstat.check("y", mean="mu", null="nb", data=spread.frame, select=[])
    size = res.params["size"]
    assert res.sharpen(mean="mu", data={"mu": [5.0]}).var() == pytest.approx([5 + 25 / size])
    with pytest.raises(ValueError, match="held no values of size"):
        res.sharpen(mean=[2.0], params={"size": 1})


def test_other_predictions_are_refused(spread):
    res = lpstat.check(spread.y, stats.poisson(spread.mu))
    with pytest.raises(TypeError, match="not as mean="):
        res.sharpen(mean=spread.mu)
    with pytest.raises(ValueError, match="does not apply"):
        res.sharpen(stats.nbinom(spread.mu, 0.5))


def test_certain_predictions_leave_nothing_to_test():
    y = np.array([0, 3, 0, 1])
    for given in ({"probabilities": np.eye(4)[y]}, {"draws": np.tile(y, (30, 1))}):
        res = lpstat.check(y, **given)
        assert (res.testable, res.pvalue) == (False, 1.0)
        assert res.by().empty
        assert "certain of its count" in " ".join(str(res.summary()).split())
    assert not lpstat.check([0, 0, 0], mean=[0, 0, 0]).testable


def test_bands_come_from_the_draws(spread):
    shift = np.random.default_rng(9).normal(0, 0.5, (60, 1))
    together = np.random.default_rng(9).poisson(spread.mu * np.exp(shift))
    widths = [
        lpstat.check(spread.draws[0], draws=draws)
        .bands()
        .table.eval("pointwise_high - pointwise_low")[0]
        for draws in (spread.draws[1:], together)
    ]
    assert widths[1] > 3 * widths[0]
    with pytest.warns(lpstat.LPStatWarning, match="too few for level"):
        assert lpstat.check(spread.y, draws=spread.draws[:19]).bands().level == pytest.approx(0.9)


def test_a_slope_is_not_carried_beyond_the_checked_means():
    rng = np.random.default_rng(5)
    mean = np.exp(rng.normal(1, 0.02, 150))
    res = lpstat.check(rng.negative_binomial(2, 2 / (2 + mean)), mean=mean)
    new = np.array([0.1, 30, 1e4])
    np.testing.assert_allclose(np.log(res.sharpen(mean=new).mean()), np.log(new), atol=0.7)


def test_the_advice_follows_the_shares():
    rng, n = np.random.default_rng(0), 300
    x, drift = rng.uniform(-1, 1, n), np.convolve(rng.normal(size=n + 9), np.ones(10) / 4, "valid")
    y = rng.poisson(np.exp(1 + 1.5 * x * x + drift))
    res = lpstat.check(y, mean=np.full(n, y.mean()), data={"x": x}, time=np.arange(n))
    steps = {"serial": "These rows need", "mean_form": "The mean is best"}
    causes = res.causes.sort_values("share", ascending=False)["cause"]
    text = " ".join(str(res.summary(explain=True)).split())
    places = [text.index(steps.get(cause, "the recommended model")) for cause in causes]
    assert set(steps) <= set(causes)
    assert list(dict.fromkeys(places)) == sorted(set(places))
