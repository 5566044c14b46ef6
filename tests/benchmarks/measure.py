"""Timing and memory for the benchmarks. `study.py` writes their results into the manual."""

import subprocess
import sys
import time
import tracemalloc


def seconds(work, repeats=5):
    """Return the least CPU time of several runs, which other processes disturb least."""
    best = float("inf")
    for _ in range(repeats):
        start = time.process_time()
        work()
        best = min(best, time.process_time() - start)
    return best


def race(jobs, rounds, repeats):
    """Time jobs in turns, so that all meet the same state of the machine. Returns the least."""
    times = [[seconds(job, repeats) for job in jobs] for _ in range(rounds)]
    return [min(own) for own in zip(*times, strict=True)]


def peak_megabytes(work):
    """Return the most memory that `work` allocates at once, numpy's arrays included."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def fresh_process(code):
    """Run Python code in a new process. Returns its CPU seconds and its peak resident megabytes."""
    # ru_maxrss would count the parent's memory at the fork.
    report = (
        "\nimport re, time; status = open('/proc/self/status').read()"
        "\nprint(time.process_time(), re.search(r'VmHWM:\\s*(\\d+)', status)[1])"
    )
    output = subprocess.run([sys.executable, "-c", code + report], capture_output=True, check=True)
    used, kilobytes = output.stdout.split()[-2:]
    return float(used), int(kilobytes) / 1e3
