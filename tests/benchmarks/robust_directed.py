"""The level of the narrower tests under a sandwich covariance."""

import warnings

import numpy as np
from robust_size import SAMPLING, Setting, drawn
from study import Page, sized

import lpstat

METHODS = ("dispersion", "zeros", "trend", "compressive")
SETTINGS = [
    Setting("poisson", 400, "in proportion to 1 + y"),
    Setting("poisson", 400, clusters=40, correlation=0.3),
    Setting("poisson", 300, "unrelated to y, and very unequally"),
]
SAMPLING["unrelated to y, and very unequally"] = lambda y, rng: np.exp(
    2 * rng.normal(size=len(y)).clip(max=1)
)


def level(setting, rng):
    rejected, runs = [], sized(500, trial=5)
    for _ in range(runs):
        res = lpstat.fit("y ~ x", data=drawn(setting, rng, None), **setting.options)
        rejected.append([res.test(m, n_resamples=99, rng=rng).pvalue <= 0.05 for m in METHODS])
    return [setting.n, setting.design, *(f"{rate:.1%}" for rate in np.mean(rejected, axis=0))]


def main():
    warnings.simplefilter("ignore", lpstat.LPStatWarning)
    rng = np.random.default_rng(19)
    with Page("robust-directed") as page:
        page.table("level", ["n", "design", *METHODS], [level(s, rng) for s in SETTINGS])


if __name__ == "__main__":
    main()
