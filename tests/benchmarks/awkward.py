"""Time and memory of summaries, plots and `compare` on awkward data, for every family."""

import resource
import signal
import time
import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats
from study import Page, sized

import lpstat

LIMITS = {"summary": 3.0, "compare": 10.0, "plot": 3.0}
TIMED = True
# A call is abandoned at this many times its limit.
PATIENCE = 2


def samples():
    """Return the arguments of `fit`, but for the null, by the data's name."""
    rng = np.random.default_rng(0)
    coin, zipf = rng.random(200) < 0.5, rng.zipf(1.7, 1500)
    plain = {
        "outlier 1e6": [0, 1, 2, 3, 10**6],
        "outlier 2**53 - 1": [0, 1, 2, 2**53 - 1],
        "code 999": np.append(rng.poisson(3, 200), [999] * 3),
        "code 99999999": np.append(rng.poisson(3, 9990), [99_999_999] * 10),
        "heavy tail": np.minimum(rng.zipf(1.5, 10_000), 2**40),
        "geometric 1e4": rng.geometric(1e-4, 200),
        "constant 1e6": [10**6] * 20,
        "all ones": [1] * 30,
        "mean 1e12": rng.poisson(1e12, 200),
        "uniform to 1e6": rng.integers(0, 10**6, 10_000),
        "two values": [3, 7],
        "two groups": rng.poisson(np.where(coin, 50, 150)),
        "two groups 1e4": rng.poisson(np.where(coin, 5000, 15_000)),
        "open class": {0: 20, 1: 12, 2: 6, "3-9": 5, "10+": 4},
    }
    return {name: {"x": x} for name, x in plain.items()} | {
        "Zipf from 5": {"x": zipf[(zipf >= 5) & (zipf < 1600)][:327], "truncate": (5, None)},
        "cut at both ends": {"x": rng.integers(2, 500, 80), "truncate": (2, 500)},
    }


def other_nulls():
    """Return whole sets of arguments, for nulls that are not a registered name."""
    rng = np.random.default_rng(0)
    shifted = stats.invgamma.rvs(4, loc=2, scale=3, size=400, random_state=rng)
    binned = {"x": shifted, "bins": np.linspace(2, 9, 36), "params": {"loc": None}}
    tail = {1: 900, 2: 130, 3: 40, 4: 20, 5: 9, 6: 6, 8: 3, 11: 2, 17: 1}
    wide = lpstat.family("uniform", low=0, high=10**6)
    return {
        **{
            f"35 bins, {dist.name}": binned | {"null": dist}
            for dist in (stats.invgamma, stats.lognorm, stats.weibull_min, stats.t)
        },
        "log-series limit, scipy nbinom": {"x": tail, "null": stats.nbinom, "truncate": (1, None)},
        "small counts, uniform to 1e6": {"x": rng.poisson(3, 10_000), "null": wide},
    }


class Abandoned(BaseException):
    """Not an Exception, which `compare` would take for one family's failure."""


def abandon(*_):
    raise Abandoned


def timed(kind, work):
    """Return the CPU seconds of one call, or None if the null refuses these data."""
    signal.setitimer(signal.ITIMER_PROF, PATIENCE * LIMITS[kind])
    start = time.process_time()
    try:
        work()
    except Abandoned:
        pass
    except ValueError:
        return None
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return time.process_time() - start


def summarise(**arguments):
    return lpstat.fit(**arguments).summary().as_text()


def rank(**arguments):
    return lpstat.compare(**arguments).summary().as_text()


def plot(**arguments):
    plt.close(lpstat.fit(**arguments).plot())


def calls(wanted):
    """Yield the kind, the name and the work of each call."""
    names = list(lpstat.families())
    for place, (data, arguments) in enumerate(samples().items()):
        if wanted and data not in wanted:
            continue
        for null in names:
            yield "summary", f"{data}, {null}", partial(summarise, null=null, **arguments)
        yield "compare", data, partial(rank, **arguments)
        # Drawing is slow whatever the data, so the families take turns.
        for null in dict.fromkeys(["zip"] * data.startswith("outlier") + names[place::11]):
            yield "plot", f"{data}, {null}", partial(plot, null=null, **arguments)
    for name, arguments in other_nulls().items():
        if not wanted or name in wanted:
            yield "summary", name, partial(summarise, **arguments)


def main(page):
    warnings.simplefilter("ignore", lpstat.LPStatWarning)
    signal.signal(signal.SIGPROF, abandon)
    plot(x=[0, 1, 1, 2, 4])  # imports are not counted
    wanted = sized((), trial=("all ones", "35 bins, lognorm"))
    times = [(kind, name, timed(kind, work)) for kind, name, work in calls(wanted)]
    table = pd.DataFrame(times, columns=["call", "case", "seconds"]).dropna()
    page.table(
        "times",
        ["call", "cases", "median, s", "slowest, s", "limit, s", "over the limit", "slowest case"],
        [
            [
                f"`{kind}`",
                len(part),
                f"{part.seconds.median():.2f}",
                f"{part.seconds.max():.1f}",
                f"{LIMITS[kind]:.0f}",
                (part.seconds > LIMITS[kind]).sum(),
                part.case[part.seconds.idxmax()].replace("**", "^"),
            ]
            for kind, part in table.groupby("call", sort=False)
        ],
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    abandoned = (table.seconds >= 0.99 * PATIENCE * table.call.map(LIMITS)).sum()
    page.text(
        "memory",
        f"The whole process peaks at {peak:.0f} MB. A call is abandoned at {PATIENCE} times its "
        f"limit, which happened {abandoned} times.",
    )
    page.csv("cases", table.round(2))


if __name__ == "__main__":
    with Page("awkward") as page:
        main(page)
