"""10^9 observations on two worker processes, each capped at 1 GB. Linux only.

The workers make the data, 8 GB in all. Each 40 MB chunk repeats a random block of its own, so that
the time goes into counting rather than into drawing.
"""

import os
import time
from importlib.metadata import version
from pathlib import Path

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from study import Page, sized

import lpstat

TIMED = True
TOTAL, CHUNK = sized((10**9, 5_000_000), trial=(2 * 10**6, 100_000))
BLOCK = 100_000


def block(number):
    return np.random.default_rng(number).negative_binomial(2, 2 / 7, BLOCK)


def chunk(shape, block_id):
    return np.tile(block(block_id[0]), CHUNK // BLOCK).reshape(shape)


def observations(total, width=None):
    shape = (CHUNK,) if width is None else (CHUNK // width, width)
    chunks = ((shape[0],) * (total // CHUNK), *((size,) for size in shape[1:]))
    meta = np.zeros([0] * len(shape), np.int64)
    return da.map_blocks(chunk, shape, chunks=chunks, dtype=np.int64, meta=meta)


def usage():
    """Return this process's id, CPU seconds and peak resident megabytes."""
    status = Path("/proc/self/status").read_text()
    return os.getpid(), time.process_time(), int(status.split("VmHWM:")[1].split()[0]) / 1e3


def measured(client, work):
    before, start = np.array([usage(), *client.run(usage).values()]), time.perf_counter()
    result = work()
    wall, after = time.perf_counter() - start, np.array([usage(), *client.run(usage).values()])
    assert set(before[:, 0]) == set(after[:, 0]), "a worker was restarted"
    return result, after[:, 1].sum() - before[:, 1].sum(), wall, after[1:, 2].max(), after[0, 2]


def bincount(x):
    parts = x.map_blocks(lambda c: np.bincount(c, minlength=200), chunks=(200,), dtype=np.int64)
    return parts.compute().reshape(-1, 200).sum(axis=0)


def made(x):
    return x.map_blocks(lambda c: c[:1].copy(), chunks=(1,), dtype=np.int64).compute()


def fitted(x):
    res = lpstat.fit(x, "nb")
    return res.counts, res.pvalue


JOBS = [
    ("`numpy.bincount` on each chunk", TOTAL, None, bincount),
    ("`fit`", TOTAL // 10, None, fitted),
    ("`fit`", TOTAL, None, fitted),
    ("`fit_many`, 100 columns", TOTAL, 100, lambda x: lpstat.fit_many(x, "nb").table),
    ("`separate_sources`, 10,000 cells", TOTAL, 10_000, lambda x: lpstat.separate_sources(x)),
    ("making the data alone", TOTAL, None, made),
]


def measurements():
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "1GB"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        measured(client, lambda: fitted(observations(4 * CHUNK)))  # imports
        rows, results = [], []
        for name, total, width, job in JOBS:
            x = observations(total, width)
            result, *cost = measured(client, lambda x=x, job=job: job(x))
            results.append(result)
            rows.append(
                [name, f"{total:,}", *(f"{c:.1f}" for c in cost[:2]), *map(round, cost[2:])]
            )
    assert results[2][0].freq.tolist() == results[0][results[0] > 0].tolist()
    assert results[3]["nobs"].sum() == results[2][0].nobs == TOTAL
    assert results[4].nobs.sum() == results[0] @ np.arange(200)
    return rows


if __name__ == "__main__":
    with Page("dask") as page:
        header = ["job", "entries", "CPU s", "wall s", "worker peak MB", "client peak MB"]
        page.table("jobs", header, measurements())
        page.text("version", f"This is Dask {version('dask')}.")
