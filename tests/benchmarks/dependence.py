"""The level and the power of the tests of independence."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from study import Page, sized

import lpstat


class Setting(NamedTuple):
    name: str
    n: int = 100
    mean: float = 4.0
    #: With groups, each is also a series.
    groups: int = 0
    null: str = "poisson"
    #: The size of independent gamma noise, and the deviations of an AR(1) and of an intercept.
    size: float = np.inf
    latent: float = 0.0
    shared: float = 0.0
    runs: int = 1200


INDEPENDENT = [
    Setting("Poisson series"),
    Setting("short Poisson series", n=40),
    Setting("sparse Poisson series", n=400, mean=0.3, runs=400),
    Setting("NB series", n=200, null="nb", size=2),
    Setting("Poisson panel, 50 groups", n=200, groups=50),
    Setting("Poisson panel, 5 groups", n=200, groups=5),
    Setting("NB panel fitted as Poisson, 20 groups", n=200, groups=20, size=1),
]
DEPENDENT = [
    Setting(name, n=200, null=null, **truth)
    for name, truth in [
        ("latent AR(1)", {"latent": 0.5}),
        ("random intercept, 20 groups", {"groups": 20, "shared": 0.5}),
    ]
    for null in ("poisson", "nb")
]


def drawn(setting, rng):
    n, groups = setting.n, max(setting.groups, 1)
    x, group = rng.uniform(-1, 1, n), np.arange(n) * groups // n
    series = lfilter([np.sqrt(1 - 0.7**2)], [1, -0.7], rng.normal(size=n + 50))[50:]
    effects = setting.latent * series + setting.shared * rng.normal(size=groups)[group]
    mean = setting.mean * np.exp(0.6 * x + effects)
    if np.isfinite(setting.size):
        mean *= rng.gamma(setting.size, 1 / setting.size, n)
    return pd.DataFrame({"y": rng.poisson(mean), "x": x, "t": np.arange(n), "g": group})


def fitted(setting, frame):
    groups = "g" if setting.groups else None
    return lpstat.fit("y ~ x", data=frame, null=setting.null, time="t", groups=groups)


def level(setting, rng):
    true_null = setting.null == "nb" or setting.size == np.inf
    methods = ["serial", *["cluster"] * bool(setting.groups), *["lp"] * true_null]
    results = (fitted(setting, drawn(setting, rng)) for _ in range(sized(setting.runs, trial=5)))
    rejected = pd.DataFrame({m: res.test(m).pvalue <= 0.05 for m in methods} for res in results)
    rates = (
        f"{rejected[m].mean():.1%}" if m in methods else "" for m in ("serial", "cluster", "lp")
    )
    return [setting.name, setting.n, len(rejected), *rates]


def power(setting, rng):
    cause, found = "cluster" if setting.groups else "serial", []
    for _ in range(sized(50, trial=2)):
        frame = drawn(setting, rng)
        res, unaware = fitted(setting, frame), lpstat.fit("y ~ x", data=frame, null=setting.null)
        first = res.causes["cause"].tolist()[:1] == [cause]
        found.append((unaware.pvalue <= 0.05, res.pvalue <= 0.05, first))
    return [setting.name, setting.null, *(f"{rate:.0%}" for rate in np.mean(found, axis=0))]


def main():
    warnings.simplefilter("ignore", lpstat.LPStatWarning)
    rng = np.random.default_rng(37)
    with Page("dependence") as page:
        header = ["independent rows", "n", "runs", "serial", "cluster", "`pvalue`"]
        page.table("level", header, [level(setting, rng) for setting in INDEPENDENT])
        header = ["truth", "null", "rejected without `time`", "rejected with", "named first"]
        page.table("power", header, [power(setting, rng) for setting in DEPENDENT])


if __name__ == "__main__":
    main()
