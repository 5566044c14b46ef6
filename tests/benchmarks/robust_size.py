"""The level and the power of the default test with sampling weights, clusters and HAC errors."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.signal import lfilter
from study import Page, sized

import lpstat

#: A row's chance of being sampled, up to a constant.
SAMPLING = {
    "zeros four times as rarely": lambda y, rng: np.where(y == 0, 0.25, 1.0),
    "in proportion to 1 + y": lambda y, rng: np.minimum(1 + y, 10) / 10,
    "small counts more often": lambda y, rng: (1.0 + y) ** -0.7,
    "unrelated to y": lambda y, rng: np.exp(0.7 * rng.normal(size=len(y))).clip(0.1, 5) / 5,
}


class Setting(NamedTuple):
    null: str
    n: int
    sampling: str = ""
    clusters: int = 0
    #: Of the normal scores behind the counts: within a cluster, or else from one time to the next.
    correlation: float = 0.0
    mean: float = 2.2

    @property
    def options(self):
        options = {"weights": "w"} if self.sampling else {}
        if self.clusters:
            return options | {"groups": "g", "cov_type": "cluster"}
        return options | ({"time": "t", "cov_type": "HAC"} if self.correlation else {})

    @property
    def design(self):
        parts = [f"sampled: {self.sampling}"] * bool(self.sampling)
        if self.correlation:
            what = f"{self.clusters} clusters" if self.clusters else "a series"
            parts.append(f"{what}, correlation {self.correlation}")
        return "; ".join(parts)


SETTINGS = [
    Setting("poisson", 300, "zeros four times as rarely"),
    Setting("poisson", 300, "in proportion to 1 + y"),
    Setting("poisson", 1000, "in proportion to 1 + y"),
    Setting("poisson", 300, "unrelated to y"),
    Setting("poisson", 600, "zeros four times as rarely", mean=0.5),
    Setting("nb", 500, "small counts more often"),
    Setting("nb", 500, "in proportion to 1 + y"),
    Setting("poisson", 300, clusters=15, correlation=0.3),
    Setting("poisson", 400, clusters=40, correlation=0.3),
    Setting("poisson", 600, clusters=150, correlation=0.6),
    Setting("nb", 600, clusters=60, correlation=0.3),
    Setting("poisson", 600, "in proportion to 1 + y", 60, 0.3),
    Setting("nb", 600, "zeros four times as rarely", 100, 0.3),
    Setting("poisson", 300, correlation=0.5),
]


def drawn(setting, rng, size):
    """Every row has exactly the negative binomial of this `size`, however the rows depend."""
    total, rho = setting.n * (12 if setting.sampling else 1), setting.correlation
    x, noise = rng.integers(-3, 4, total) / 3, rng.normal(size=total)
    group = np.arange(total) % max(setting.clusters, 1)
    if setting.clusters:
        noise = np.sqrt(rho) * rng.normal(size=setting.clusters)[group] + np.sqrt(1 - rho) * noise
    elif rho:
        noise = lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, zi=[rho * rng.normal()])[0]
    levels, place = np.unique(x, return_inverse=True)
    mean = setting.mean * np.exp(0.4 * levels)[:, None]
    family = stats.poisson(mean) if size is None else stats.nbinom(size, size / (size + mean))
    y = (stats.norm.ppf(family.cdf(np.arange(60)))[place] < noise[:, None]).sum(axis=1)
    frame = pd.DataFrame({"y": y, "x": x, "g": group, "t": np.arange(total)})
    if not setting.sampling:
        return frame
    chance = SAMPLING[setting.sampling](y, rng)
    chance *= setting.n / chance.sum()
    return frame.assign(w=1 / chance)[rng.random(total) < chance]


def rates(setting, rng, runs, size, with_plain):
    found = []
    for _ in range(runs):
        frame = drawn(setting, rng, size)
        res = lpstat.fit("y ~ x", setting.null, data=frame, **setting.options)
        low, high = res.conf_int().loc["x"]
        found.append([res.pvalue <= 0.05, low <= 0.4 <= high])
    plain = [
        lpstat.fit("y ~ x", setting.null, data=drawn(setting, rng, size)).pvalue <= 0.05
        for _ in range(runs // 20 * with_plain)
    ]
    return (*np.mean(found, axis=0), np.mean(plain) if plain else np.nan)


def main():
    warnings.simplefilter("ignore", lpstat.LPStatWarning)
    level, power = [], []
    for number, setting in enumerate(SETTINGS):
        rng, head = np.random.default_rng([18, number]), [setting.null, setting.n, setting.design]
        size = 2 if setting.null == "nb" else None
        rejected, covered, plain = rates(setting, rng, sized(2000, trial=20), size, True)
        level.append([*head, f"{rejected:.1%}", f"{plain:.0%}", f"{covered:.1%}"])
        print(level[-1], flush=True)
        if setting.null == "poisson":
            power.append([*head[1:], f"{rates(setting, rng, sized(100, 5), 5, False)[0]:.0%}"])
    with Page("robust") as page:
        header = ["null", "n", "design", "rejected", "rejected if ignored", "coverage"]
        page.table("level", header, level)
        page.table("power", ["n", "design", "rejected"], power)


if __name__ == "__main__":
    main()
