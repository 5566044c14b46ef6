"""What `recommend` loses when a plain family is true, and how often it returns that family."""

from collections import Counter
from functools import partial

import numpy as np
from scipy import stats
from study import Page, sized

import lpstat


def negative_binomial(mu, size):
    return f"NB({mu}, size {size})", stats.nbinom(size, size / (size + mu)), "nb", None


def binomial(size, prob):
    return f"binomial({size}, {prob})", stats.binom(size, prob), "binomial", {"size": size}


POISSON = [(f"Poisson({mu})", stats.poisson(mu), "poisson", None) for mu in (0.7, 4, 25)]
NB = [negative_binomial(*p) for p in ((2, 1), (5, 2), (20, 5), (10, 0.5), (100, 2))]
BINOMIAL = [binomial(*p) for p in ((5, 0.5), (10, 0.3), (20, 0.7))]

NAMED_NOBS = 600
# Without covariates, a hurdle is zero inflation under other parameters, and NB1 is the NB.
ZIP = {"zip", "hurdle_poisson"}
ZINB = {"zinb", "hurdle_nb", "zero_inflated_nb1", "hurdle_nb1"}


def inflated(base, zero):
    return lambda rng: base.rvs(NAMED_NOBS, rng) * (rng.random(NAMED_NOBS) > zero)


def hurdle(base, zero):
    def draw(rng):
        positive = base.ppf(rng.uniform(base.pmf(0), 1, NAMED_NOBS)).astype(int)
        return positive * (rng.random(NAMED_NOBS) > zero)

    return draw


def named_settings():
    """Yield a truth, its parameters, its sampler, the families that equal it, and any trials."""
    for mu, zero in ((2, 0.4), (4, 0.2), (8, 0.05), (15, 0.5)):
        yield "ZIP", f"{mu}, {zero}", inflated(stats.poisson(mu), zero), ZIP, None
    for truth, zeros, settings in (
        ("ZINB", inflated, ((4, 3, 0.4), (6, 2, 0.3), (12, 5, 0.1), (30, 1.5, 0.2))),
        ("hurdle NB", hurdle, ((2, 1, 0.05), (3, 0.8, 0.1), (5, 3, 0.5), (10, 2, 0.25))),
    ):
        for mu, size, zero in settings:
            draw = zeros(negative_binomial(mu, size)[1], zero)
            yield truth, f"{mu}, {size}, {zero}", draw, ZINB, None
    for stated in (True, False):
        for size, a, b in ((7, 0.7, 0.7), (10, 4, 2), (16, 5, 5), (30, 2, 3)):
            draw = partial(stats.betabinom(size, a, b).rvs, NAMED_NOBS)
            truth = f"beta-binomial, trials {'stated' if stated else 'not stated'}"
            yield truth, f"{size}, {a}, {b}", draw, {"beta_binomial"}, size if stated else None


def named_rows(samples, seed=2):
    rng = np.random.default_rng(seed)
    for truth, parameters, draw, equals, trials in named_settings():
        hits, instead = 0, Counter()
        for _ in range(samples):
            if trials:
                rec = lpstat.fit(draw(rng), "binomial", params={"size": trials}).recommend()
            else:
                rec = lpstat.recommend(draw(rng))
            if rec.is_plain and rec.family in equals:
                hits += 1
            else:
                instead[f"`{rec.family}`" if rec.is_plain else "not plain"] += 1
        others = ", ".join(f"{name} {number}" for name, number in instead.most_common())
        yield [truth, parameters, f"{hits / samples:.0%}", others]


def trial(setting, nobs, rng, size_given):
    """Return the exact loss per 100 new values to the fitted true family, and what was returned."""
    _, truth, family, params = setting
    x = truth.rvs(nobs, random_state=rng)
    values = np.arange(truth.ppf(1 - 1e-10) + 1)
    fitted = lpstat.fit(x, family, params=params)
    rec = fitted.recommend() if size_given else lpstat.recommend(x)
    loss = 100 * truth.pmf(values) @ (fitted.null.logpmf(values) - rec.model.logpmf(values))
    return loss, rec.is_plain, rec.is_plain and rec.family == family


def main(page, samples, seed=2):
    rng, rows = np.random.default_rng(seed), []
    groups = [
        ("Poisson", POISSON, False),
        ("NB", NB, False),
        ("binomial, size given", BINOMIAL, True),
        ("binomial, size unknown", BINOMIAL, False),
    ]
    for nobs in (100, 1000):
        for name, settings, given in groups:
            trials = [trial(s, nobs, rng, given) for s in settings for _ in range(samples)]
            loss, plain, right = np.array(trials).T
            error = loss.std() / np.sqrt(len(loss))
            shares = (f"{share.mean():.0%}" for share in (plain, right))
            rows.append([name, nobs, f"{loss.mean():.3f}", f"{error:.3f}", *shares])
    page.table(
        "loss", ["truth", "n", "loss", "its standard error", "plain", "the true family"], rows
    )
    header = ["truth", "parameters", f"returned plain, of {samples}", "returned instead"]
    page.table("named", header, list(named_rows(samples)))
    page.text(
        "runs",
        f"There are {samples} samples of each of {len(POISSON)} Poisson, {len(NB)} negative "
        f"binomial (NB) and {len(BINOMIAL)} binomial settings.",
    )


if __name__ == "__main__":
    with Page("recommend-simulated") as page:
        main(page, sized(60, trial=1))
