"""What `recommend` loses when a plain family is true, and how often it returns that family."""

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
    page.text(
        "runs",
        f"There are {samples} samples of each of {len(POISSON)} Poisson, {len(NB)} negative "
        f"binomial (NB) and {len(BINOMIAL)} binomial settings.",
    )


if __name__ == "__main__":
    with Page("recommend-simulated") as page:
        main(page, sized(60, trial=1))
