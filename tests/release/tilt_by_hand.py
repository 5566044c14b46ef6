"""A regression's sharpened model from its definition in docs/method.md, with no code of lpstat's.

Every array has a row for each null, and a column for each of the values 0, 1, 2, ...
"""

import numpy as np
from scipy import optimize, special


def lp_terms(p, orders):
    """Return shape (nulls, orders, values), by QR of Legendre's polynomials in the mid-rank."""
    vander = np.polynomial.legendre.legvander(2 * (p.cumsum(axis=1) - p / 2) - 1, max(orders))
    triangle = np.linalg.qr(vander * np.sqrt(p)[..., None], mode="r")
    triangle *= np.sign(np.einsum("njj->nj", triangle))[..., None]
    return (vander @ np.linalg.inv(triangle)).swapaxes(1, 2)[:, orders]


def levelled(p):
    """Return x less the mean, held level in the far tails."""
    excess = np.arange(p.shape[1]) - (p @ np.arange(p.shape[1]))[:, None]
    reach = 10 * (p * abs(excess)).sum(axis=1) + 2
    first = (p.cumsum(axis=1) <= 1e-10).sum(axis=1)
    last = (p[:, ::-1].cumsum(axis=1) > 1e-10).sum(axis=1) - 1
    low, high = np.clip(excess[:, 0] + first, -reach, -1), np.clip(excess[:, 0] + last, 1, reach)
    return np.clip(excess, low[:, None], high[:, None])


def log_model(p, terms, theta):
    """Return the log probabilities, with each lambda found by bisection."""
    x, term = np.arange(p.shape[1]), levelled(p)
    logs = np.log(np.maximum(p, 1e-300)) + theta @ terms

    def miss(slope):
        return special.softmax(logs + slope[:, None] * term, axis=1) @ x - p @ x

    slope, step = np.zeros(len(p)), 8.0
    for _ in range(48):
        slope, step = slope - step * np.sign(miss(slope)), step / 2
    return special.log_softmax(logs + slope[:, None] * term, axis=1)


def fitted_theta(p, y, orders, shrinkage=1.0):
    """Maximise the likelihood of the counts, mixed with the nulls in the share 1 - shrinkage."""
    _, first, null = np.unique(p[:, :3].round(13), axis=0, return_index=True, return_inverse=True)
    p, null = p[first], null.ravel()
    seen, terms = (1 - shrinkage) * p * np.bincount(null)[:, None], lp_terms(p, orders)
    np.add.at(seen, (null, y), shrinkage)

    def gradient(theta):
        steps = 1e-4 * np.eye(len(orders))
        changes = (log_model(p, terms, theta + h) - log_model(p, terms, theta - h) for h in steps)
        return [(seen * change).sum() / 2e-4 / len(y) for change in changes]

    return optimize.root(gradient, np.zeros(len(orders)), tol=1e-9).x
