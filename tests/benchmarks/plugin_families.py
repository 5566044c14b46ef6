"""The level of the default test and the cost of a fit, for the less common families."""

import numpy as np
from measure import peak_megabytes, seconds
from study import Page, rate_error, sized

import lpstat
from lpstat.engine.calibration import calibrate
from lpstat.engine.methods.lp_test import LPTest
from lpstat.engine.resampling import make_plan
from lpstat.engine.tables.design import Design
from lpstat.engine.tables.fits import Bootstrap
from lpstat.nulls.null import Null

TRUTHS = [
    ("benford", {}),
    ("benford2", {}),
    ("benford_second", {}),
    ("com_poisson", {"mu": 5, "nu": 0.5}),
    ("com_poisson", {"mu": 5, "nu": 2}),
    ("generalized_poisson", {"mu": 5, "alpha": 0.6}),
    ("generalized_poisson", {"mu": 5, "alpha": -0.25}),
    ("beta_binomial", {"size": 12, "prob": 0.4, "rho": 0.15}),
    ("log_series", {"prob": 0.9}),
    ("zipf", {"exponent": 1.6}),
    ("hurdle_poisson", {"mu": 4, "zero": 0.2}),
    ("hurdle_nb", {"mu": 5, "size": 1.5, "zero": 0.2}),
    ("discrete_lognormal", {"scale": 5, "sigma": 0.8}),
    ("discrete_weibull", {"scale": 5, "shape": 2.5}),
    ("discrete_burr", {"scale": 5, "shape": 2, "k": 1.5}),
    ("binomial", {"size": 20, "prob": 0.2}),
    ("binomial", {"size": 6, "prob": 0.6}),
]
SAMPLES, RESAMPLES = sized((2000, 999), trial=(5, 19))


def given(name, params):
    return {"beta_binomial": {"size": params.get("size")}, "binomial": {"size": None}}.get(name, {})


def level(name, params, nobs):
    """Return the rejection rate."""
    family = lpstat.family(name, **given(name, params))
    null = Null(family, family.fixed, nobs=nobs)
    truth = {key: np.array([float(value)]) for key, value in params.items()}
    fits, copies = Bootstrap.at(Design(null), truth, nobs, 256).draw(
        SAMPLES, np.random.default_rng(nobs)
    )
    fits = fits.rows(copies)
    pvalues = LPTest().asymptotic(fits)
    pending = np.flatnonzero(np.isnan(pvalues))
    rejected = np.count_nonzero(pvalues <= 0.05)
    if pending.size:
        simulated = calibrate(LPTest(), fits.rows(pending), make_plan(19, 1)).pvalue
        rejected += np.count_nonzero(simulated <= 0.05)
    return f"{100 * rejected / SAMPLES:.1f}"


def bootstrap(name, params):
    x = lpstat.fit([10 if name == "benford2" else 1], name, params=params).null.rvs(500, rng=1)
    return lambda: lpstat.fit(x, name, params=given(name, params)).test(
        n_resamples=RESAMPLES, rng=1
    )


def costs(name, params):
    own, peer = bootstrap(name, params), bootstrap("nb", {"mu": 5, "size": 1.5})
    time = seconds(own, repeats=2)
    return f"{time:.2f}", f"{time / seconds(peer):.1f}", f"{peak_megabytes(own):.0f}"


def row(name, params):
    title = f"{name} {', '.join(f'{key} {value}' for key, value in params.items())}"
    return [title.strip(), *(level(name, params, nobs) for nobs in (60, 500)), *costs(name, params)]


if __name__ == "__main__":
    with Page("plugins") as page:
        page.text(
            "runs",
            f"A level comes from {SAMPLES:,} samples, with a standard error of "
            f"{100 * rate_error(SAMPLES):.1f}. The timed bootstrap has {RESAMPLES} replicates.",
        )
        header = ["family", "level at n = 60, %", "at n = 500, %", "bootstrap, s", "times nb"]
        page.table("families", [*header, "peak, MB"], [row(*truth) for truth in TRUTHS])
