"""Run the studies, each of which writes its own page, and describe the machine in their index.

python tests/benchmarks/run_all.py [--trial] [NAME ...]

A name is that of a script or of its page. The timed studies run first and alone, and the others
two at a time. Linux only.
"""

import os
import platform
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path

from study import TRIAL, Page

TIMED = re.compile(r"^from measure import .*\b(seconds|race|fresh_process)\b|^TIMED = True", re.M)
# These start first, so that the other core has work until they end.
LONGEST = ("size", "regression_size")
LIBRARIES = ("numpy", "scipy", "pandas", "statsmodels")


def studies(names):
    """Return the scripts that write a page, or those of them that are named."""
    found, known = [], set()
    for script in sorted(Path(__file__).parent.glob("*.py")):
        page = re.search(r'\bPage\("([\w-]+)"', script.read_text(encoding="utf-8"))
        if page and script.stem not in ("run_all", "study"):
            known |= {script.stem, page[1]}
            if not names or {script.stem, page[1]} & names:
                found.append(script)
    if unknown := names - known:
        sys.exit(f"There is no study {', '.join(sorted(unknown))}. Choose from {sorted(known)}.")
    return sorted(found, key=lambda script: script.stem not in LONGEST)


def run(script):
    """Run one study, and return whether it succeeded."""
    threads = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"], "1")
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(
            [sys.executable, script], stdout=log, stderr=log, env=os.environ | threads
        )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        log.seek(0)
        outcome = f"FAILED\n{log.read()[-3000:]}" if status else "done"
    print(f"{script.stem}: {usage.ru_utime + usage.ru_stime:.0f} CPU s, {outcome}", flush=True)
    return not status


def describe_machine():
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    libraries = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    with Page("index", stamped=False) as page:
        page.text(
            "hardware",
            f"The figures come from {len(os.sched_getaffinity(0))} cores of an "
            f"{model[1] if model else platform.machine()}, with Python "
            f"{platform.python_version()}, {libraries}.",
        )


if __name__ == "__main__":
    scripts = studies(set(sys.argv[1:]))
    timed = [script for script in scripts if TIMED.search(script.read_text(encoding="utf-8"))]
    describe_machine()
    succeeded = [run(script) for script in timed]
    with ThreadPoolExecutor(1 if TRIAL else 2) as pool:
        succeeded += pool.map(run, [script for script in scripts if script not in timed])
    sys.exit(not all(succeeded))
