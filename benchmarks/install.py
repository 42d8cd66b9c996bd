"""The demo from a wheel and from a git address, each in a new environment outside the checkout:
`python -m benchmarks.install`. It installs what is committed, and needs a package index."""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import pandas as pd

from benchmarks.common import ROOT, run_parts, show
from gaugecast.models.kinds import KIND_NAMES

#: What the demo prints as it reaches each.
_STAGES = {
    "a page, s": "Ctrl-C",
    "the first forecast, s": "/forecast",
    "the last network, s": "The demo is ready",
}


def _demo(folder: Path, source: str, requirement: str) -> None:
    programs = folder / "environment" / "bin"
    subprocess.run([sys.executable, "-m", "venv", programs.parent], check=True)
    install = [programs / "pip", "install", "--quiet", "--constraint", ROOT / "constraints.txt"]
    subprocess.run([*install, requirement], check=True)
    variables = {"PATH": os.defpath, "GAUGECAST_HOME": str(folder / "home")}
    options = {"cwd": folder, "env": variables, "stdout": subprocess.PIPE, "text": True}
    subprocess.run([programs / "gaugecast", "init", "ireland"], check=True, **options)
    megabytes = _megabytes(programs.parent)
    began, printed, seconds = time.monotonic(), "", {}
    with subprocess.Popen([programs / "gaugecast", "demo", "--port", "0"], **options) as demo:
        try:
            while len(seconds) < len(_STAGES):
                if not (line := demo.stdout.readline()):
                    sys.exit(f"The demo ended early.\n{printed}")
                printed += line
                for address in re.findall(r"http://\S+", line):
                    httpx.get(address, timeout=60).raise_for_status()
                for stage, words in _STAGES.items():
                    if words in line:
                        seconds.setdefault(stage, time.monotonic() - began)
        finally:
            demo.terminate()
    if f"with {len(KIND_NAMES)} of" not in printed:
        sys.exit(f"The demo lacks a network.\n{printed}")
    table = pd.DataFrame(
        [seconds | {"environment, MB": megabytes}], pd.Index([source], name="from")
    )
    show("From the end of the install, compilation included", table, 0)


def _megabytes(folder: Path) -> float:
    return sum(path.lstat().st_size for path in folder.rglob("*")) / 2**20


def from_wheel() -> None:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["git", "clone", "--quiet", ROOT, f"{folder}/source"], check=True)
        build = [sys.executable, "-m", "build", "--wheel", "--outdir", folder, f"{folder}/source"]
        subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
        _demo(Path(folder), "a wheel", str(next(Path(folder).glob("*.whl"))))


def from_git() -> None:
    with tempfile.TemporaryDirectory() as folder:
        _demo(Path(folder), "a git address", f"git+{ROOT.resolve().as_uri()}")


if __name__ == "__main__":
    run_parts({"wheel": from_wheel, "git": from_git}, "speed-install-")
