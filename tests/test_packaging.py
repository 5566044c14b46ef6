"""The main job runs from an installed package, away from the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
JOB = (
    "import lpstat, pathlib; from lpstat.cli import main;"
    "assert (pathlib.Path('site/lpstat/py.typed').resolve().parent"
    " == pathlib.Path(lpstat.__file__).resolve().parent);"
    "assert pathlib.Path('site/lpstat/py.typed').exists();"
    "main(['fit', '--dataset', 'nmes', '--null', 'nb', '--plot', 'fit.png'])"
)


def pip(*arguments):
    command = [
        sys.executable,
        "-m",
        "pip",
        *map(str, arguments),
        "--no-deps",
        "--no-build-isolation",
    ]
    subprocess.run(command, check=True, capture_output=True)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_the_main_job(source, tmp_path):
    if source == "wheel":
        pip("wheel", ROOT, "--wheel-dir", tmp_path)
        requirement = next(tmp_path.glob("*.whl"))
    elif (ROOT / ".git").exists():
        requirement = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("not a git checkout")
    pip("install", requirement, "--target", tmp_path / "site")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    done = subprocess.run(
        [sys.executable, "-c", JOB], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert "negative binomial model is rejected" in done.stdout, done.stderr
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
