"""With covariates, how often is a planted cause the first one named?

python tests/benchmarks/causes_regression.py [samples for each setting] [seed]
"""

import sys
import time
from collections import Counter

import numpy as np
import pandas as pd
from causes import light_tailed_rates, ripple, skewed
from scipy import stats
from scipy.special import expit, logit
from study import Page, sized

import lpstat
from lpstat.errors import collected_warnings

COUNT = sized(8, trial=1)
SIZES = (500, 2000)
#: The standard deviation of the linear predictor.
STRENGTHS = {"weak": 0.2, "strong": 0.7}


class Setting:
    """Covariates x, w and a factor g, and a true null for `y ~ x + w + g`."""

    def __init__(self, rng, n, strength):
        self.rng, self.n = rng, n
        x = rng.uniform(-1.73, 1.73, n) if rng.random() < 0.5 else rng.standard_normal(n)
        self.x, self.w, self.g = x, rng.uniform(-1.73, 1.73, n), rng.integers(3, size=n)
        slopes = rng.uniform(0.4, 1, 3) * rng.choice([-1, 1], 3)
        self.eta = np.column_stack([x, self.w, (self.g - 1) / 0.82]) @ slopes
        self.eta *= strength / np.linalg.norm(slopes)

    def null(self, low=1.5, high=20, nulls=("poisson", "nb", "binomial")):
        """Draw the family and the typical mean."""
        rng = self.rng
        self.family = str(rng.choice(nulls))
        self.mean = np.exp(rng.uniform(np.log(low), np.log(high)))
        self.size, self.prob = rng.uniform(2, 8), rng.uniform(0.2, 0.5)
        trials = int(np.ceil(self.mean / self.prob)) + 3
        self.trials = rng.integers(trials, 2 * trials, self.n) if rng.random() < 0.5 else trials
        return self.law()

    def law(self, shift=0.0):
        if self.family == "binomial":
            return stats.binom(self.trials, expit(logit(self.prob) + self.eta + shift))
        mean = self.mean * np.exp(self.eta + shift)
        return stats.poisson(mean) if self.family == "poisson" else nb(mean, self.size)

    def draw(self, law):
        return law.rvs(self.n, self.rng)

    def between(self, law, low, high):
        """Draw each row given that it lies within low..high."""
        below = law.cdf(low - 1)
        levels = below + self.rng.random(self.n) * (law.cdf(high) - below)
        return np.clip(law.ppf(np.clip(levels, 1e-300, 1 - 1e-16)), low, high)

    def replaced(self, y, share, values):
        return np.where(self.rng.random(self.n) < share, values, y)

    def fit(self, y):
        data = pd.DataFrame({"y": np.asarray(y, int), "x": self.x, "w": self.w, "n": self.trials})
        data["g"] = np.array(list("abc"))[self.g]
        params = {"size": "n"} if self.family == "binomial" else None
        with collected_warnings():
            return lpstat.fit("y ~ x + w + g", self.family, data=data, params=params)


def nb(mean, size):
    return stats.nbinom(size, size / (size + mean))


COUNTS = ("poisson", "nb")


def overdispersion(s, rng):
    law, ratio = s.null(nulls=("poisson", "poisson", "binomial")), rng.uniform(1.5, 4)
    if s.family == "binomial":
        total, prob = max((np.mean(s.trials) - 1) / (ratio - 1) - 1, 2), law.mean() / s.trials
        return rng.binomial(s.trials, rng.beta(total * prob, total * (1 - prob)))
    mean, kind = law.mean(), rng.integers(3)
    if kind == 0:
        return rng.poisson(mean * rng.lognormal(0, rng.uniform(0.25, 0.5), s.n))
    return s.draw(nb(mean, (mean if kind == 1 else s.mean) / (ratio - 1)))


def underdispersion(s, rng):
    mean, ratio = s.null(2, nulls=COUNTS).mean(), rng.uniform(0.3, 0.7)
    if rng.random() < 0.5:
        trials = np.ceil(mean / (1 - ratio)).astype(int)
        return rng.binomial(trials, mean / trials)
    # Events of a renewal process, whose waiting times are gamma.
    waits = rng.gamma(1 / ratio, ratio, (int(2 * mean.max()) + 20, s.n))
    return (np.cumsum(waits, axis=0) < mean + (1 - ratio) / 2).sum(axis=0)


def extra_zeros(s, rng):
    odds = logit(rng.uniform(0.08, 0.4)) + rng.choice([0, 0.8]) * s.w
    return s.replaced(s.draw(s.null(2)), expit(odds), 0)


def few_zeros(s, rng):
    law = s.null(0.8, 2.5)
    y = s.draw(law)
    return s.replaced(y, rng.choice([0.7, 1]) * (y == 0), s.between(law, 1, np.inf))


def floor(s, rng):
    y = s.draw(law := s.null(5, nulls=COUNTS))
    edge = max(int(np.quantile(y, rng.uniform(0.15, 0.4))), 2)
    return s.between(law, edge, np.inf) if rng.random() < 0.5 else np.maximum(y, edge)


def ceiling(s, rng):
    y = s.draw(law := s.null(3, nulls=COUNTS))
    edge = int(np.quantile(y, rng.uniform(0.7, 0.92)))
    return s.between(law, 0, edge) if rng.random() < 0.5 else np.minimum(y, edge)


def heaping(s, rng):
    step = rng.choice([2, 5, 5, 7, 10, 10, 12])
    y = s.draw(s.null(1.5 * step, 6 * step, ("poisson", "nb", "nb")))
    nearest = step * np.floor((y + rng.uniform(-0.1, 0.1, s.n)) / step + 0.5)
    return s.replaced(y, rng.uniform(0.15, 0.6), nearest)


def spike(s, rng):
    y = s.draw(s.null(3, nulls=COUNTS))
    return s.replaced(y, rng.uniform(0.05, 0.2), max(int(np.quantile(y, rng.uniform(0.2, 0.9))), 2))


def outlier(s, rng):
    law, count = s.null(nulls=COUNTS), rng.integers(1, 5)
    y = s.draw(law)
    y[:count] = 999 if rng.random() < 0.25 else law.isf(1e-4)[:count] * rng.uniform(2, 8, count)
    return y


def heavy_tail(s, rng):
    kind = rng.integers(3)
    mean = s.null(2, 15, ("nb",) if kind == 0 else ("nb", "nb", "poisson")).mean()
    if kind == 0:
        return rng.poisson(mean * rng.lognormal(0, rng.uniform(0.9, 1.4), s.n))
    return rng.poisson(mean * (rng.pareto(rng.uniform(1.5, 3), s.n) + (kind == 1)))


def mixture(s, rng):
    s.null(2, 15, COUNTS)
    ratio = (1 + rng.uniform(1.4, 3) / np.sqrt(s.mean)) ** 2
    upper = rng.random(s.n) < rng.uniform(0.2, 0.8)
    return rng.poisson(s.mean * np.exp(s.eta) * ratio**upper)


def shape(s, rng):
    law, levels = s.null(60, 200), np.linspace(0, 1, 1001)
    density = ripple(rng)(levels)
    below = np.cumsum(density) - density[0]
    return law.ppf(np.interp(rng.random(s.n), below / below[-1], levels))


def light_tail(s, rng):
    return rng.poisson(s.null(6, 30, ("nb",)).mean() * light_tailed_rates(rng, s.n))


def skewness(s, rng):
    mean = s.null(40, 120, COUNTS).mean()
    size = np.inf if s.family == "poisson" else s.mean / rng.uniform(0.5, 1.5)
    return skewed(rng, s.n, mean, mean + mean**2 / size)


def mean_form(s, rng):
    s.null()
    kind, size = rng.integers(3), rng.uniform(0.15, 0.35) * rng.choice([-1, 1])
    shifts = [np.minimum(s.x**2, 6) - 1, s.x * s.w, 1.5 * np.sin(2.5 * s.w)]
    return s.draw(s.law(size * shifts[kind]))


def varying_dispersion(s, rng):
    mean = s.null(3, nulls=("nb",)).mean()
    along = [s.w, s.x.clip(-2, 2), (s.g - 1) / 0.82][rng.integers(3)]
    return s.draw(nb(mean, s.size * np.exp(rng.choice([-1, 1]) * rng.uniform(0.6, 1.1) * along)))


PLANTS = [overdispersion, underdispersion, extra_zeros, few_zeros, floor, ceiling, heaping, spike]
PLANTS += [outlier, heavy_tail, mixture, shape, mean_form, varying_dispersion, light_tail, skewness]


def planted(plant, n, strength, seed):
    """Yield fits without end, each with a setting of its own."""
    rng = np.random.default_rng([seed, PLANTS.index(plant), n, int(10 * strength)])
    while True:
        setting = Setting(rng, n, strength)
        yield setting.fit(plant(setting, rng))


def first_causes(plant, n, strength, count, seed):
    """Yield the first cause, and the time taken, of the fits that any test rejects."""
    for res in planted(plant, n, strength, seed):
        if res.pvalue <= 0.05 or res.test("trend").pvalue <= 0.05:
            start = time.process_time()
            yield next(iter(res.causes.cause), "nothing"), time.process_time() - start
            if not (count := count - 1):
                return


def main(count=COUNT, seed=101):
    settings = [(n, name) for n in SIZES for name in STRENGTHS]
    rows, times, right = [], {n: [] for n in SIZES}, 0
    for plant in PLANTS:
        hits, wrong = [], Counter()
        for n, strength in settings:
            names, seconds = zip(
                *first_causes(plant, n, STRENGTHS[strength], count, seed), strict=True
            )
            hits.append(names.count(plant.__name__))
            wrong.update(name for name in names if name != plant.__name__)
            times[n] += seconds
        right += sum(hits)
        others = ", ".join(f"`{name}` {number}" for name, number in wrong.most_common())
        rows.append([f"`{plant.__name__}`", *hits, others])
    total = count * len(settings) * len(PLANTS)
    with Page("causes-regression") as page:
        page.text(
            "right", f"The planted cause is named first in {right / total:.0%} of {total} samples."
        )
        header = [f"n = {n:,}, {strength}" for n, strength in settings]
        page.table("named", [f"planted (named first, of {count})", *header, "named instead"], rows)
        page.table(
            "time",
            ["rows", "median CPU", "longest"],
            [[f"{n:,}", f"{np.median(t):.2f} s", f"{max(t):.1f} s"] for n, t in times.items()],
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
