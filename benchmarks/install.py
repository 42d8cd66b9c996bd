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

from benchmarks.common import ROOT, run_parts


def _demo(folder: Path, requirement: str) -> None:
    programs = folder / "environment" / "bin"
    subprocess.run([sys.executable, "-m", "venv", programs.parent], check=True)
    install = [programs / "pip", "install", "--quiet", "--constraint", ROOT / "constraints.txt"]
    subprocess.run([*install, requirement], check=True)
    variables = {"PATH": os.defpath, "GAUGECAST_HOME": str(folder / "home")}
    options = {"cwd": folder, "env": variables, "stdout": subprocess.PIPE, "text": True}
    subprocess.run([programs / "gaugecast", "init", "ireland"], check=True, **options)
    began, printed = time.monotonic(), ""
    with subprocess.Popen([programs / "gaugecast", "demo", "--port", "0"], **options) as demo:
        try:
            while "Ctrl-C" not in printed:
                if not (line := demo.stdout.readline()):
                    sys.exit(f"The demo ended early.\n{printed}")
                printed += line
            addresses = re.findall(r"http://\S+", printed)
            for address in addresses:
                httpx.get(address, timeout=60).raise_for_status()
            print(f"{len(addresses)} addresses answered after {time.monotonic() - began:.0f} s.")
        finally:
            demo.terminate()


def from_wheel() -> None:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["git", "clone", "--quiet", ROOT, f"{folder}/source"], check=True)
        build = [sys.executable, "-m", "build", "--wheel", "--outdir", folder, f"{folder}/source"]
        subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
        _demo(Path(folder), str(next(Path(folder).glob("*.whl"))))


def from_git() -> None:
    with tempfile.TemporaryDirectory() as folder:
        _demo(Path(folder), f"git+{ROOT.resolve().as_uri()}")


if __name__ == "__main__":
    run_parts({"wheel": from_wheel, "git": from_git})
