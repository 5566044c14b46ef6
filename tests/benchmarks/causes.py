"""How often is a planted cause the first one named?"""

import time
from collections import Counter

import numpy as np
from scipy import stats
from study import Page, rate_error, sized

import lpstat


def base(rng, low=1.5, high=25, nulls=("poisson", "nb", "binomial")):
    """Draw a true null: its arguments for `fit`, and its distribution."""
    null, mean = str(rng.choice(nulls)), np.exp(rng.uniform(np.log(low), np.log(high)))
    if null == "poisson":
        return {"null": null}, stats.poisson(mean)
    if null == "nb":
        size = rng.uniform(1.5, 8)
        return {"null": null}, stats.nbinom(size, size / (size + mean))
    size = int(np.ceil(mean / rng.uniform(0.2, 0.5))) + 3
    return {"null": null, "params": {"size": size}}, stats.binom(size, mean / size)


def replaced(x, rng, share, values):
    return np.where(rng.random(len(x)) < share, values, x)


def overdispersion(rng, n):
    call, law = base(rng, nulls=("poisson", "poisson", "binomial"))
    mean, ratio = law.mean(), rng.uniform(1.5, 4)
    if call["null"] == "binomial":
        size = call["params"]["size"]
        total = max((size - 1) / (ratio - 1) - 1, 2)
        return rng.binomial(size, rng.beta(total * mean / size, total * (1 - mean / size), n)), call
    if rng.random() < 0.3:
        return rng.poisson(mean * rng.lognormal(0, rng.uniform(0.25, 0.5), n)), call
    return rng.negative_binomial(mean / (ratio - 1), 1 / ratio, n), call


def underdispersion(rng, n):
    call, law = base(rng, 2, nulls=("poisson", "nb"))
    mean, ratio = law.mean(), rng.uniform(0.3, 0.7)
    if rng.random() < 0.5:
        return rng.binomial(int(np.ceil(mean / (1 - ratio))), 1 - ratio, n), call
    weights = stats.poisson.pmf(np.arange(100), mean) ** (1 / ratio)
    return rng.choice(100, n, p=weights / weights.sum()), call


def extra_zeros(rng, n):
    call, law = base(rng, 2)
    return replaced(law.rvs(n, rng), rng, rng.uniform(0.08, 0.4), 0), call


def few_zeros(rng, n):
    call, law = base(rng, 0.8, 2.5)
    x = law.rvs(4 * n, rng)
    return x[(x > 0) | (rng.random(4 * n) > rng.uniform(0.5, 1))][:n], call


def floor(rng, n):
    call, law = base(rng, 5)
    edge, x = max(int(law.ppf(rng.uniform(0.15, 0.5))), 2), law.rvs(4 * n, rng)
    return (x[x >= edge] if rng.random() < 0.6 else np.maximum(x, edge))[:n], call


def ceiling(rng, n):
    call, law = base(rng, 3)
    edge, x = int(law.ppf(rng.uniform(0.6, 0.9))), law.rvs(4 * n, rng)
    return (x[x <= edge] if rng.random() < 0.5 else np.minimum(x, edge))[:n], call


def heaping(rng, n):
    step = rng.choice([2, 5, 5, 7, 10, 10, 12])
    call, law = base(rng, 1.5 * step, 10 * step, ("poisson", "nb", "nb"))
    x = law.rvs(n, rng)
    nearest = step * np.floor((x + rng.uniform(-0.1, 0.1, n)) / step + 0.5).astype(int)
    return replaced(x, rng, rng.uniform(0.15, 0.6), nearest), call


def spike(rng, n):
    call, law = base(rng, 3)
    value, x = max(int(law.ppf(rng.uniform(0.15, 0.95))), 1), law.rvs(2 * n, rng)
    if rng.random() < 0.25:
        return x[(x != value) | (rng.random(2 * n) < 0.2)][:n], call
    return replaced(x[:n], rng, rng.uniform(0.05, 0.2), value), call


def outlier(rng, n):
    call, law = base(rng, nulls=("poisson", "nb"))
    x, count = law.rvs(n, rng), rng.integers(1, 5)
    far = law.isf(1e-4) * rng.uniform(2, 8, count)
    x[:count] = 999 if rng.random() < 0.25 else far
    return x, call


def heavy_tail(rng, n):
    mean, kind = rng.uniform(2, 15), rng.integers(3)
    if kind == 0:
        return rng.poisson(mean * rng.lognormal(0, rng.uniform(0.9, 1.4), n)), {"null": "nb"}
    power = rng.uniform(1.5, 3)
    rates = mean * (rng.pareto(power, n) + (kind == 1))
    return rng.poisson(rates), {"null": str(rng.choice(["nb", "nb", "poisson"]))}


def mixture(rng, n):
    low = rng.uniform(1.5, 15)
    high = (np.sqrt(low) + rng.uniform(1.4, 3)) ** 2
    means = np.where(rng.random(n) < rng.uniform(0.2, 0.8), low, high)
    null = str(rng.choice(["poisson", "nb", "binomial"]))
    if null == "binomial":
        size = int(high * rng.uniform(1.3, 2))
        return rng.binomial(size, means / size), {"null": null, "params": {"size": size}}
    return rng.poisson(means), {"null": null}


def ripple(rng):
    """Return a weight for each rank in 0..1: three waves, which leave both ends as they were."""
    height = rng.choice([-1, 1]) * rng.uniform(0.3, 0.5)
    return lambda rank: 1 + height * np.sin(6 * np.pi * rank)


def shape(rng, n):
    """The mean is large, so that a wave spans many values and is no spike."""
    call, law = base(rng, 60, 200)
    x = np.arange(law.isf(1e-9) + 1)
    p = law.pmf(x)
    p *= ripple(rng)(law.cdf(x) - p / 2)
    return rng.choice(len(x), n, p=p / p.sum()), call


def light_tailed_rates(rng, n):
    """Draw rates of mean 1 that start as a gamma's do, but whose upper tail ends much sooner."""
    if rng.random() < 0.5:
        rates = rng.beta(rng.uniform(0.5, 1.2), rng.uniform(1.5, 2.5), n)
    else:
        gamma = stats.gamma(rng.uniform(0.7, 2))
        rates, knee = gamma.rvs(4 * n, rng), gamma.ppf(rng.uniform(0.85, 0.95))
        rates = rates[rng.random(4 * n) < np.exp(-((rates / knee) ** 4))][:n]
    return rates / rates.mean()


def light_tail(rng, n):
    return rng.poisson(rng.uniform(6, 30) * light_tailed_rates(rng, n)), {"null": "nb"}


def skewed(rng, n, mean, variance):
    """Round a skew-normal or a log-gamma variable, which leans either way and has no limit."""
    normal = rng.random() < 0.5
    errors = stats.skewnorm(rng.uniform(4, 8)) if normal else stats.loggamma(rng.uniform(1.5, 2.5))
    z = rng.choice([-1, 1]) * (errors.rvs(n, rng) - errors.mean()) / errors.std()
    return np.abs(np.round(mean + np.sqrt(variance) * z)).astype(int)


def skewness(rng, n):
    null, mean = str(rng.choice(["poisson", "nb"])), rng.uniform(40, 120)
    ratio = 1 if null == "poisson" else rng.uniform(1.5, 2.5)
    return skewed(rng, n, mean, ratio * mean), {"null": null}


PLANTS = [overdispersion, underdispersion, extra_zeros, few_zeros, floor, ceiling, heaping]
PLANTS += [spike, outlier, heavy_tail, mixture, shape, light_tail, skewness]


def rejected_fits(plant, count, seed):
    rng = np.random.default_rng([seed, PLANTS.index(plant)])
    while count:
        x, call = plant(rng, int(rng.choice([200, 500, 1000, 3000, 10_000])))
        res = lpstat.fit(x, **call)
        if res.pvalue <= 0.05:
            count -= 1
            yield res


def main(page, count, seed=3):
    rows, times, right = [], [], 0
    for plant in PLANTS:
        named = Counter()
        for res in rejected_fits(plant, count, seed):
            start = time.process_time()
            named[res.causes.cause[0]] += 1
            times.append(time.process_time() - start)
        hits = named.pop(plant.__name__, 0)
        right += hits
        others = ", ".join(f"`{name}` {number}" for name, number in named.most_common())
        rows.append([f"`{plant.__name__}`", hits, others])
    page.table("causes", ["planted", f"named first, of {count}", "named instead"], rows)
    share = right / len(times)
    page.text(
        "verdict",
        f"The planted cause is named first in {share:.1%} of {len(times):,} rejected samples, with "
        f"a standard error of {100 * rate_error(len(times), share):.1f} points. The causes and "
        f"their remedies take {1e3 * np.median(times):.0f} ms at the median, and "
        f"{1e3 * max(times):.0f} ms at most.",
    )


if __name__ == "__main__":
    with Page("causes") as page:
        main(page, sized(100, trial=1))
