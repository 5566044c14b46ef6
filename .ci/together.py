"""Run commands at once, so that no core idles, and fail if any of them does."""

import shlex
import subprocess
import sys
import tempfile

*others, last = sys.argv[1:]
running = []
for command in others:
    log = tempfile.TemporaryFile()  # noqa: SIM115
    running.append((command, log, subprocess.Popen(shlex.split(command), stdout=log, stderr=log)))

# The last command shows its progress; the others report after it.
failed = [last] if subprocess.call(shlex.split(last)) else []
for command, log, process in running:
    failed += [command] if process.wait() else []
    log.seek(0)
    print(f"== {command}\n{log.read().decode(errors='replace')}", flush=True)
sys.exit(f"Failed: {'; '.join(failed)}" if failed else 0)
