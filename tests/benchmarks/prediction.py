"""When does sharpening predict better than the null? By cross-validated log-likelihood."""

import numpy as np
from alternatives import REPORTING, X, nb, poisson
from study import Page, sized

import lpstat

FOLDS = 5
RULES = ("auto", "threshold", "aic")
MODELS = ("shrunk_model", "model", "threshold", "aic")
BUNDLED = [
    ("earthquakes", "nb", {}),
    ("earthquakes", "poisson", {}),
    ("nmes", "nb", {}),
    ("nmes", "poisson", {}),
    ("polonium", "poisson", {}),
    ("sparrow", "poisson", {}),
    ("spiegel", "binomial", {"size": 5}),
    ("gambler", "uniform", {"low": 1, "high": 6}),
    ("sparse_dice", dict(enumerate([1 / 4] * 2 + [1 / 36] * 18, 1)), {}),
]
TRUE_NULLS = [("poisson", {}, poisson(3)), ("poisson", {}, poisson(15)), ("nb", {}, nb(6, 2))]


def gains(x, null, params, rng):
    """Return each model's held-out log-likelihood, less the null's, per 100 observations."""
    fold, total = rng.permutation(len(x)) % FOLDS, np.zeros(len(MODELS))
    for held in range(FOLDS):
        train, test = lpstat.Counts(x[fold != held]), x[fold == held]
        fits = [lpstat.fit(train, null, params=params, select=rule) for rule in RULES]
        baseline = fits[0].null.logpmf(test)
        models = [fits[0].shrunk_model, *(res.model for res in fits)]
        total += [(model.logpmf(test) - baseline).sum() for model in models]
    return 100 * total / len(x)


def bundled(name, null, params):
    x, rng = lpstat.datasets.load(name).expand(), np.random.default_rng(0)
    found = np.mean([gains(x, null, params, rng) for _ in range(sized(10, trial=1))], axis=0)
    return [f"{name}, {null if isinstance(null, str) else 'table'}", *np.char.mod("%.2f", found)]


def simulated(name, cases, nobs, samples):
    rng = np.random.default_rng(0)
    found = np.array(
        [
            gains(rng.choice(X, nobs, p=p / p.sum()), null, params, rng)
            for null, params, p in cases
            for _ in range(samples)
        ]
    )
    error = found[:, :2].std(axis=0).max() / np.sqrt(len(found))
    return [f"{name}, n = {nobs}", *np.char.mod("%.2f", found.mean(axis=0)), f"{error:.2f}"]


if __name__ == "__main__":
    with Page("prediction") as page:
        page.table("bundled", ["data, null", *MODELS], [bundled(*case) for case in BUNDLED])
        wrong = [(a.null, a.params, a.p) for a in REPORTING]
        groups = [("true null", TRUE_NULLS, 30), ("wrong null", wrong, 6)]
        page.table(
            "simulated",
            ["simulated", *MODELS, "standard error of the first two"],
            [
                simulated(name, sized(cases, cases[:1]), nobs, sized(samples, trial=1))
                for name, cases, samples in groups
                for nobs in (30, 100, 300, 3000)
            ],
        )
