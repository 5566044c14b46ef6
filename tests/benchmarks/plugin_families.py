"""The level of the default test and the cost of a fit, for the less common families."""

import numpy as np
from measure import peak_megabytes, print_table, seconds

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
SAMPLES = 2000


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
    return lambda: lpstat.fit(x, name, params=given(name, params)).test(n_resamples=999, rng=1)


def costs(name, params):
    own, peer = bootstrap(name, params), bootstrap("nb", {"mu": 5, "size": 1.5})
    time = seconds(own, repeats=2)
    return f"{time:.2f}", f"{time / seconds(peer):.1f}", f"{peak_megabytes(own):.0f}"


if __name__ == "__main__":
    print_table(
        ["family", "level at n = 60, %", "at n = 500, %", "bootstrap, s", "times nb", "peak, MB"],
        [
            [
                f"{name} {', '.join(f'{k} {v}' for k, v in params.items())}",
                *(level(name, params, nobs) for nobs in (60, 500)),
                *costs(name, params),
            ]
            for name, params in TRUTHS
        ],
    )
