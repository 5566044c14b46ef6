"""The level and the power of the test for smooth trends, beside `by`."""

import warnings

import numpy as np
import pandas as pd
from study import Page, sized

import lpstat

#: Each fault, and the family that is fitted to it.
FAULTS = {
    "a curve": "poisson",
    "an interaction": "poisson",
    "a wrong link": "poisson",
    "varying dispersion": "nb",
}
#: The true family, the rows, the intercept, and the runs.
TRUE_MODELS = [
    ("poisson", 200, 1.0, 3000),
    ("nb", 200, 1.0, 2000),
    ("poisson", 1000, -1.5, 1000),
    ("poisson", 40, 1.0, 1000),
]


def drawn(truth, n, rng, intercept=1.0):
    """Draw from one of `FAULTS`, or from a true "poisson" or "nb" regression."""
    x, z = rng.uniform(-1, 1, n), rng.integers(2, size=n)
    added = {"a curve": 0.4 * (x**2 - 1 / 3), "an interaction": 0.4 * x * (z - 0.5)}
    mean = np.exp(intercept + 0.6 * x + 0.3 * z + added.get(truth, 0.0))
    if truth == "a wrong link":
        mean = 3.3 + 3 * x + z
    if truth in ("nb", "varying dispersion"):
        size = np.exp(1 - 1.5 * x * (truth != "nb"))
        mean = mean * rng.gamma(size, 1 / size)
    return pd.DataFrame({"x": x, "z": z, "y": rng.poisson(mean)})


def fits(truth, n, runs, rng, intercept=1.0):
    for _ in range(sized(runs, trial=5)):
        frame = drawn(truth, n, rng, intercept)
        yield lpstat.fit("y ~ x + z", data=frame, null=FAULTS.get(truth, truth))


def main():
    warnings.simplefilter("ignore", lpstat.LPStatWarning)
    rng = np.random.default_rng(31)
    with Page("trends") as page:
        rows = []
        for null, n, intercept, runs in TRUE_MODELS:
            p = np.array([res.test("trend").pvalue for res in fits(null, n, runs, rng, intercept)])
            rows.append(
                [null, n, intercept, len(p), *(f"{(p <= a).mean():.1%}" for a in (0.05, 0.01))]
            )
        page.table("level", ["family", "n", "intercept", "runs", "at 5%", "at 1%"], rows)
        power = {}
        for fault in FAULTS:
            p = [
                (res.test("trend").pvalue, res.by()["pvalue_adjusted"].min())
                for res in fits(fault, 200, 300, rng)
            ]
            power[fault] = (np.array(p) <= 0.05).mean(axis=0)
        power["mean"] = np.mean(list(power.values()), axis=0)
        rows = [[fault, *(f"{rate:.2f}" for rate in rates)] for fault, rates in power.items()]
        page.table("power", ["fault", '`test("trend")`', "`by()`"], rows)


if __name__ == "__main__":
    main()
