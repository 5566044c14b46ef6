"""Weights, offsets and a penalty in the one likelihood, and the table as its simplest case."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lpstat
from lpstat.core.newton import newton
from lpstat.engine.methods.lp_test import LPTest
from lpstat.model.building import build, main_parameter
from lpstat.model.design import DesignMatrix
from lpstat.model.newton import Likelihood, Penalty, maximise
from lpstat.model.starting import fitted
from lpstat.regression.scoring.fits import RowFits
from lpstat.regression.scoring.row_nulls import RowDesign
from lpstat.search.advice.shrinkage import posterior_mode, wide_prior

TABLES = {
    "long tail": [412, 301, 188, 131, 80, 61, 33, 29, 14, 12, 5, 6, 2],
    "near a limit": [57, 203, 383, 525, 532, 408, 273, 139, 45, 27, 10, 4, 2],
}


def has_regression(family):
    return any(not (p.integer or p.from_range) for p in family.parameters)


def model_of(null, y, x, **changes):
    family = lpstat.family(null) if isinstance(null, str) else null
    design = DesignMatrix(x, [f"x{k}" for k in range(x.shape[1])])
    offset = changes.pop("offset", 0.0)
    return replace(build(family, y, {main_parameter(family).name: design}, offset), **changes)


def sample(seed, rows=40):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(rows), rng.normal(size=(rows, 2))])
    y = rng.negative_binomial(3, 3 / (3 + np.exp(x @ [1.0, 0.5, 0.0]))).astype(float)
    return rng, x, y


@pytest.mark.filterwarnings("ignore::lpstat.LPStatWarning")
@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("name", [k for k, f in lpstat.families().items() if has_regression(f)])
def test_a_frequency_table_is_the_weighted_model_with_an_intercept(name, table):
    family, freq = lpstat.family(name), np.array(TABLES[table], dtype=float)
    family = family.configure(
        **{p.name: 12 for p in family.parameters if p.integer and p.from_range == "largest"}
    )
    y = family.support({p.name: np.ones(1) for p in family.parameters})[0] + np.arange(13.0)
    plain = lpstat.fit(y, family, freq=freq)
    model = model_of(family, y, np.ones((13, 1)), weights=freq)
    top = fitted(model, y)
    # Where the likelihood rises all the way to a limit, the searches stop at different places.
    bounded = np.isfinite(plain.bse).all()
    assert top.llf[0] == pytest.approx(plain.llf, abs=1e-7 if bounded else 1e-4)
    for key, values in model.values(model.etas(top.coef)).items():
        if np.isfinite(plain.bse[key]):
            assert values == pytest.approx(plain.params[key], abs=1e-3 * plain.bse[key])


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_samples_may_have_their_own_weights_and_offsets(seed):
    rng, x, y = sample(seed)
    weights, offsets = rng.gamma(2, size=(4, len(y))), rng.normal(0, 0.5, size=(4, len(y)))
    ys = np.array([rng.permutation(y) for _ in weights])
    model = model_of("poisson", y, x, offset=offsets, weights=weights)
    top = maximise(model, ys, rng.normal(size=(4, 3)))
    for own, weight, offset, coef in zip(ys, weights, offsets, top.coef, strict=True):
        peer = sm.GLM(own, x, sm.families.Poisson(), offset, var_weights=weight).fit(tol=1e-12)
        assert model.predictors[0].transform @ coef == pytest.approx(peer.params, abs=1e-8)


def test_a_penalty_gives_statsmodels_ridge():
    _, x, y = sample(0)
    model, alpha = model_of("poisson", y, x), np.array([0.0, 2.0, 5.0])
    transform = model.predictors[0].transform
    penalty = Penalty(np.zeros(3), transform.T @ np.diag(len(y) * alpha) @ transform)
    peak = newton(Likelihood(model, y[None], penalty), np.zeros((1, 3)), 1e-12, 50)
    peer = sm.GLM(y, x, sm.families.Poisson()).fit_regularized(alpha=alpha, L1_wt=0)
    assert transform @ peak.point[0] == pytest.approx(peer.params, abs=1e-5)


@pytest.mark.parametrize("sampling", [False, True])
def test_one_observation_is_left_out_with_its_weight(sampling):
    rng, x, y = sample(1, 100)
    freq = rng.uniform(0.3, 1.7, len(y)) if sampling else 1.0 * rng.integers(1, 6, len(y))
    each = freq if sampling else 1.0
    model = model_of("poisson", y, x, weights=freq)
    coef = fitted(model, y).coef[0]
    prior = wide_prior(model, coef)._replace(deviations=np.array([1e3]))
    found = posterior_mode(model, y, coef, prior, 5, each)
    # Pregibon's one-step formula, on statsmodels' fit.
    peer = sm.GLM(y, x, sm.families.Poisson(), var_weights=freq).fit(tol=1e-12)
    mu, spread = peer.fittedvalues, each * np.einsum("ij,jk,ik->i", x, peer.cov_params(), x)
    assert (spread * mu).max() < 0.6  # a greater leverage is limited on purpose
    moved = mu * np.exp(-spread * (y - mu) / (1 - spread * mu))
    assert found.log_p == pytest.approx(stats.poisson.logpmf(y, moved), rel=1e-4)


def test_a_large_poisson_fit_takes_few_passes_over_its_rows():
    passes = []

    class Counted(type(lpstat.family("poisson"))):
        def logpmf(self, x, params):
            passes.append(x.size / len(y))
            return super().logpmf(x, params)

    _, x, y = sample(2, 60_000)
    model = model_of(Counted(), y, x)
    coef = model.predictors[0].transform @ fitted(model, y).coef[0]
    assert sum(passes) < 7
    assert coef == pytest.approx(sm.GLM(y, x, sm.families.Poisson()).fit(tol=1e-12).params)


def test_a_batch_with_weights_of_its_own_scores_as_its_repeated_rows_do():
    rng, x, y = sample(3)
    weights, offsets = 1.0 + rng.multinomial(60, np.full(40, 1 / 40), 3), rng.random((3, 40))
    model, ys = model_of("nb", y, x, offset=offsets, weights=weights), np.tile(y, (3, 1))
    fits = RowFits(RowDesign(model, 3), ys, maximise(model, ys, np.full(4, 0.3)))
    for own, position in ((fits, 2), (fits.rows(np.array([2, 0])), 0)):
        rows = np.repeat(np.arange(40), weights[2].astype(int))
        data = {"y": y[rows], "a": x[rows, 1], "b": x[rows, 2]}
        alone = lpstat.fit("y ~ a + b", "nb", data=data, offset=offsets[2, rows], m=3)
        assert own.coef[position] == pytest.approx(alone.coef.to_numpy(), abs=1e-6)
        assert LPTest().statistic(own)[position] == pytest.approx(alone.test().statistic, rel=1e-4)


class WithoutScores(type(lpstat.family("zinb"))):
    def score(self, x, params):
        return None


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize(("ends", "tolerance"), [([0.4, 0.2], 1e-4), ([0.0, 0.0], 1e-2)])
def test_differences_of_the_probabilities_match_those_of_the_scores(copies, ends, tolerance):
    _, x, y = sample(4)
    coef = np.tile([1.0, 0.2, -0.1, *ends], (copies, 1))
    found = []
    for family in (lpstat.family("zinb"), WithoutScores()):
        model = model_of(family, y, x)
        with np.errstate(all="ignore"):
            scores, second = model.derivatives(y[None], model.etas(coef))
        found.append((model.total(scores), model.gram(second)))
    assert found[1][0] == pytest.approx(found[0][0], rel=tolerance / 50)
    assert found[1][1] == pytest.approx(found[0][1], rel=tolerance, abs=tolerance)
