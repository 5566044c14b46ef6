"""Realistic ways for counts to depart from four nulls, for the power study."""

from typing import NamedTuple

import numpy as np
from scipy import stats

X = np.arange(600)


class Alternative(NamedTuple):
    null: str
    params: dict
    name: str
    nobs: int
    p: np.ndarray


def poisson(mu):
    return stats.poisson.pmf(X, mu)


def nb(mu, size):
    return stats.nbinom.pmf(X, size, size / (size + mu))


def binomial(size, prob):
    return stats.binom.pmf(X, size, prob)


def beta_binomial(size, a, b):
    return stats.betabinom.pmf(X, size, a, b)


def flat(low, high):
    return stats.randint.pmf(X, low, high + 1)


def point(x):
    return flat(x, x)


def mix(main, other, share):
    return (1 - share) * main + share * other


def scaled(p, factor):
    return p * factor / (p * factor).sum()


def fewer_zeros(p, kept):
    return scaled(p, np.where(X == 0, kept, 1))


def cut_above(p, high):
    return scaled(p, high >= X)


def capped(p, high):
    return np.bincount(np.minimum(X, high), p, len(X))


def heaped(p, step, share):
    rounded = np.minimum(np.floor(X / step + 0.5).astype(int) * step, X[-1])
    return mix(p, np.bincount(rounded, p, len(X)), share)


def poisson_lognormal(mu, sigma):
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    return scaled(weights @ stats.poisson.pmf(X, mu * np.exp(sigma * z)[:, None]), 1)


_BY_NULL = [
    ("poisson", {}, [
        ("over-dispersed: NB(3, size 8)", 100, nb(3, 8)),
        ("over-dispersed: NB(15, size 30)", 60, nb(15, 30)),
        ("under-dispersed: binomial(10, 0.35)", 100, binomial(10, 0.35)),
        ("under-dispersed: binomial(4, 0.3)", 150, binomial(4, 0.3)),
        ("extra zeros: 8% at mean 3", 100, mix(poisson(3), point(0), 0.08)),
        ("extra zeros: 20% at mean 1.2", 200, mix(poisson(1.2), point(0), 0.2)),
        ("few zeros: 60% kept at mean 1.5", 150, fewer_zeros(poisson(1.5), 0.6)),
        ("few zeros: none at mean 3", 100, fewer_zeros(poisson(3), 0)),
        ("mixture: means 2 and 4.5", 100, mix(poisson(2), poisson(4.5), 0.5)),
        ("mixture: 10% of mean 10 in mean 5", 100, mix(poisson(5), poisson(10), 0.1)),
        ("heaping: 20% to fives at mean 10", 200, heaped(poisson(10), 5, 0.2)),
        ("heaping: 25% to evens at mean 5", 200, heaped(poisson(5), 2, 0.25)),
        ("contamination: 1% on 0-30 at mean 3", 100, mix(poisson(3), flat(0, 30), 0.01)),
        ("contamination: 2% at 20, mean 8", 100, mix(poisson(8), point(20), 0.02)),
        ("truncation: above 6 at mean 4", 150, cut_above(poisson(4), 6)),
        ("truncation: top-coded at 5, mean 3", 150, capped(poisson(3), 5)),
    ]),
    ("nb", {}, [
        ("heavy tail: Poisson-lognormal(3, 0.9)", 400, poisson_lognormal(3, 0.9)),
        ("heavy tail: beta-NB(5, 5, 4)", 400, scaled(stats.betanbinom.pmf(X, 5, 5, 4), 1)),
        ("under-dispersed: binomial(12, 0.35)", 100, binomial(12, 0.35)),
        ("under-dispersed: binomial(40, 0.4)", 80, binomial(40, 0.4)),
        ("extra zeros: 10% in NB(6, 4)", 150, mix(nb(6, 4), point(0), 0.1)),
        ("extra zeros: 25% in NB(5, 2)", 300, mix(nb(5, 2), point(0), 0.25)),
        ("few zeros: half kept in NB(3, 1.5)", 300, fewer_zeros(nb(3, 1.5), 0.5)),
        ("few zeros: none in NB(5, 2)", 150, fewer_zeros(nb(5, 2), 0)),
        ("mixture: means 2 and 8", 100, mix(poisson(2), poisson(8), 0.5)),
        ("mixture: 15% of mean 22 in NB(8, 8)", 150, mix(nb(8, 8), poisson(22), 0.15)),
        ("heaping: 20% to fives in NB(12, 4)", 300, heaped(nb(12, 4), 5, 0.2)),
        ("heaping: 15% to tens in NB(20, 5)", 300, heaped(nb(20, 5), 10, 0.15)),
        ("contamination: 1% on 0-100 in NB(4, 3)", 200, mix(nb(4, 3), flat(0, 100), 0.01)),
        ("contamination: 3% at 30 in NB(6, 3)", 150, mix(nb(6, 3), point(30), 0.03)),
        ("truncation: above 12 in NB(6, 2)", 300, cut_above(nb(6, 2), 12)),
        ("truncation: top-coded at 10 in NB(5, 2)", 100, capped(nb(5, 2), 10)),
    ]),
    ("binomial", {"size": 10}, [
        ("over-dispersed: beta-binomial(8, 12)", 100, beta_binomial(10, 8, 12)),
        ("over-dispersed: beta-binomial(3, 17)", 100, beta_binomial(10, 3, 17)),
        ("under-dispersed: 10 from an urn of 30", 100, stats.hypergeom.pmf(X, 30, 12, 10)),
        ("under-dispersed: unequal trials", 80,
         np.convolve(binomial(5, 0.2), binomial(5, 0.8))[: len(X)]),
        ("extra zeros: 5% at prob 0.3", 100, mix(binomial(10, 0.3), point(0), 0.05)),
        ("few zeros: half kept at prob 0.15", 120, fewer_zeros(binomial(10, 0.15), 0.5)),
        ("mixture: probs 0.3 and 0.5", 100, mix(binomial(10, 0.3), binomial(10, 0.5), 0.5)),
        ("heaping: 15% at 5, prob 0.4", 150, mix(binomial(10, 0.4), point(5), 0.15)),
        ("contamination: 1% at 10, prob 0.3", 100, mix(binomial(10, 0.3), point(10), 0.01)),
        ("truncation: above 6 at prob 0.5", 120, cut_above(binomial(10, 0.5), 6)),
    ]),
    ("uniform", {"low": 0, "high": 19}, [
        ("drift: linear trend", 100, scaled(flat(0, 19), 1 + 0.045 * (X - 9.5))),
        ("drift: exponential decay", 100, scaled(flat(0, 19), np.exp(-0.04 * X))),
        ("over-dispersed: U shape", 100, beta_binomial(19, 0.7, 0.7)),
        ("under-dispersed: hump", 100, beta_binomial(19, 1.5, 1.5)),
        ("extra zeros: 6%", 150, mix(flat(0, 19), point(0), 0.06)),
        ("few zeros: a fifth kept", 250, fewer_zeros(flat(0, 19), 0.2)),
        ("mixture: 20% bump at 6", 120, mix(flat(0, 19), binomial(19, 0.3), 0.2)),
        ("heaping: 15% to fives", 200, cut_above(heaped(flat(0, 19), 5, 0.15), 19)),
        ("contamination: 7% at 13", 150, mix(flat(0, 19), point(13), 0.07)),
        ("truncation: above 17", 80, flat(0, 17)),
    ]),
]  # fmt: skip

ALTERNATIVES = [Alternative(null, params, *row) for null, params, rows in _BY_NULL for row in rows]
# Neighbours are of one kind, so taking every other one gives both halves every kind.
CHOOSING = ALTERNATIVES[0::2]
REPORTING = ALTERNATIVES[1::2]
