"""One run of the General Lake Model: a separate program, in a directory of its own."""

import errno
import hashlib
import os
import re
import shutil
import subprocess
import tempfile
import threading
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gaugecast.core.arrays import Array
from gaugecast.core.netcdf import open_netcdf
from gaugecast.errors import SimulationError
from gaugecast.models.lake.namelist import Namelist, as_text
from gaugecast.models.lake.weather import AIR, RAIN, WIND

_SAVES_A_DAY = {"00utc": 1, "daily_mean": 4}
_COVER = ("blue_ice_thickness", "white_ice_thickness", "snow_thickness")
# The density of settled snow over that of white ice, as GLM has them.
_SNOW_AS_ICE = 300 / 890
# GLM 3.3 starts ice at `min_ice_thickness`, and takes it away when it is any thinner. An hour's
# sublimation does that before it can grow, so in dry air a lake would never freeze. Calm air takes none
# away: these hours after local midnight are made calm when the air is colder than this, in °C.
_CALM_HOURS, _CALM_BELOW = 2, -2
_OTHER_BUILD = (
    "Set GAUGECAST_GLM to a build of GLM for this machine, or use Gaugecast's Docker image."
)
# What the loaders of glibc, musl and macOS say of a library that they cannot find.
_MISSING_LIBRARY = re.compile(
    r"(?:error while loading shared libraries:|Error loading shared library|Library not loaded:) "
    r"'?([^\s:']+)"
)
_OLD_LIBRARY = re.compile(r"version .((?:GLIBC|GLIBCXX|GFORTRAN)_[\d.]+). not found")
_DEBIAN_PACKAGES = {"libX11": "libx11-6", "libexpat": "libexpat1"}
_WINDOWS_DLL_NOT_FOUND = 0xC0000135
# SIGILL, and Windows' statuses for an illegal instruction and an invalid image.
_WRONG_MACHINE = (-4, 0xC000001D, 0xC000007B)


class Cover(NamedTuple):
    """Thicknesses in m: of clear ice, of ice made from snow, and of the snow on top."""

    blue_ice: float = 0.0
    white_ice: float = 0.0
    snow: float = 0.0


OPEN_WATER = Cover()


class Run(NamedTuple):
    """`temperatures` (days, depths) in °C, and the `cover` (days, 3) at the end of each day."""

    temperatures: Array
    cover: Array


@dataclass(frozen=True)
class Scenario:
    """A start at 00 UTC on `first_day` (days since 1970), from `temperatures` at `depths`, under
    hourly `weather` (24 days, 6), with a daily `inflow` (days, 2) of m³/s and °C or none. The lake
    starts under `cover`, with its surface `drawdown` metres below full."""

    first_day: int
    depths: Array
    temperatures: Array
    weather: Array
    inflow: Array | None = None
    cover: Cover = OPEN_WATER
    drawdown: float = 0.0

    @property
    def digest(self) -> bytes:
        arrays = self.depths, self.temperatures, self.weather, self.inflow
        parts = [each.astype("<f8").tobytes() for each in arrays if each is not None]
        described = repr((self.first_day, tuple(self.cover), self.drawdown)).encode()
        return hashlib.sha256(b"".join([described, *parts])).digest()


def glm_package() -> Path | None:
    """Where glm-py is installed. It is never imported."""
    spec = find_spec("glmpy")
    return Path(spec.origin).parent if spec and spec.origin else None


def find_binary() -> Path:
    if given := os.environ.get("GAUGECAST_GLM"):
        places = [given, f"{given}.exe"]
        remedy = "GAUGECAST_GLM names no program that may be run. Correct it, or unset it."
    else:
        package = glm_package()
        places = [str(package / "bin" / name) for name in ("glm", "glm.exe")] if package else []
        places.append("glm")
        remedy = "Install glm-py (Python 3.12 at most), or set GAUGECAST_GLM to the program's path."
    if found := next(filter(None, map(shutil.which, places)), None):
        return Path(found).resolve()
    raise SimulationError(f"GLM cannot start: its binary was not found. {remedy}")


def binary_digest(binary: Path) -> str:
    return _digest(binary, binary.stat().st_mtime_ns)


@lru_cache
def _digest(binary: Path, modified: int) -> str:
    return hashlib.sha256(binary.read_bytes()).hexdigest()


def run_glm(
    binary: Path, lake: Namelist, scenario: Scenario, depths: Array, sampling: str, timeout: float
) -> Run:
    """Row k of the temperatures is the value at the end of day k for the sampling `00utc`, and that
    day's mean for `daily_mean`."""
    days, saves = len(scenario.weather) // 24, _SAVES_A_DAY[sampling]
    try:
        with tempfile.TemporaryDirectory(prefix="gaugecast-glm-") as name:
            folder = Path(name)
            _write_inputs(folder, lake, scenario, saves)
            _execute(binary, folder, timeout)
            profiles, cover = _read_output(folder / "output.nc", depths)
    except OSError as error:
        raise SimulationError(
            f"GLM's files could not be written ({error.strerror or error}). Check the space in "
            "the temporary directory."
        ) from error
    if len(profiles) < days * saves or not ((profiles > -5) & (profiles < 50)).all():
        raise SimulationError(
            f"GLM gave {len(profiles) // saves} of {days} days, or temperatures that cannot be. "
            "Check the units of the weather, and glm_parameters.json."
        )
    daily = profiles[: days * saves].reshape(days, saves, -1).mean(axis=1)
    return Run(daily, cover[saves - 1 :: saves][:days])


def _write_inputs(folder: Path, lake: Namelist, scenario: Scenario, saves: int) -> None:
    days = len(scenario.weather) // 24
    # GLM reads a day ahead.
    dates = (np.datetime64(scenario.first_day, "D") + np.arange(days + 1)).astype(str)
    weather = np.vstack([scenario.weather, scenario.weather[-24:]])
    # Below freezing it falls as snow, which GLM takes as a depth ten times its water's.
    frozen = weather[:, AIR] < 0
    weather = np.column_stack([weather, np.where(frozen, 10 * weather[:, RAIN], 0)])
    weather[frozen, RAIN] = 0
    local_hour = (np.arange(len(weather)) + round(lake["morphometry"]["longitude"] / 15)) % 24
    weather[(local_hour < _CALM_HOURS) & (weather[:, AIR] < _CALM_BELOW), WIND] = 0
    day_rows = "".join(f"DAY {hour:02d}:00{',%.2f' * 5},%.5f,%.5f\n" for hour in range(24))
    rows = "".join(day_rows.replace("DAY", day) for day in dates) % tuple(weather.ravel().tolist())
    (folder / "met.csv").write_text(
        f"time,AirTemp,ShortWave,LongWave,RelHum,WindSpeed,Rain,Snow\n{rows}"
    )

    heights = lake["morphometry"]["h"]
    bed = heights[-1] - heights[0] - scenario.drawdown
    knots = np.unique(np.clip([0, *scenario.depths, bed], 0, bed))
    start = np.interp(knots, scenario.depths, np.maximum(scenario.temperatures, 0))
    blocks = lake | {
        "time": {
            "timefmt": 2,
            "start": f"{dates[0]} 00:00:00",
            "stop": f"{dates[-1]} 00:00:00",
            "dt": 3600,
            "timezone": 0,
        },
        "output": {"out_dir": ".", "out_fn": "output", "nsave": 24 // saves},
        "init_profiles": {
            "lake_depth": bed,
            "num_depths": len(knots),
            "the_depths": knots.tolist(),
            "the_temps": start.tolist(),
            "the_sals": [0] * len(knots),
            # The running mean that decides when ice forms. Left out, it would start at 6 °C.
            "avg_surf_temp": float(start[0]),
            "blue_ice_thickness": scenario.cover.blue_ice,
            # GLM starts snow at no density, and so loses it in the first step. Its mass is kept as ice.
            "white_ice_thickness": scenario.cover.white_ice + _SNOW_AS_ICE * scenario.cover.snow,
        },
    }
    if scenario.inflow is None:
        del blocks["inflow"]
    else:
        inflow = np.vstack([scenario.inflow, scenario.inflow[-1:]])
        lines = [f"{d},{q:.5f},{t:.2f},0\n" for d, (q, t) in zip(dates, inflow, strict=True)]
        (folder / "inflow.csv").write_text("".join(["time,FLOW,TEMP,SALT\n", *lines]))
    (folder / "glm3.nml").write_text(as_text(blocks))


def _execute(binary: Path, folder: Path, timeout: float) -> None:
    log = folder / "glm.log"
    with log.open("wb") as output:
        try:
            process = subprocess.Popen(
                [binary, "--quiet"],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
            )
        except OSError as error:
            raise SimulationError(f"GLM cannot start: {_why_refused(error)}") from error
    overdue = threading.Event()

    def end() -> None:
        overdue.set()
        process.kill()

    # A timer, since waiting with a timeout polls, and its naps would add a third to a run.
    timer = threading.Timer(timeout, end)
    timer.start()
    try:
        status = process.wait()
    finally:
        timer.cancel()
    if not status:
        return
    if overdue.is_set():
        raise SimulationError(
            f"GLM was ended after at most {timeout:g} s. Check the weather and "
            "glm_parameters.json, or raise model.glm_timeout_seconds."
        )
    said = " ".join(log.read_bytes().decode(errors="replace").split())
    if why := why_not_loaded(status, said):
        raise SimulationError(f"GLM cannot start: {why}")
    raise SimulationError(
        f"GLM failed with status {status} ({said[-200:] or 'no message'}). Check the hypsography "
        "and glm_parameters.json."
    )


def _why_refused(error: OSError) -> str:
    """The fault and the remedy, when the system will not make a process of the binary."""
    # The binary was found, so a file that is absent is its loader, as for glibc's under musl.
    if error.errno in (errno.ENOEXEC, errno.ENOENT, errno.EINVAL):
        return f"its binary is for another system or processor. {_OTHER_BUILD}"
    return (
        f"the system refused ({error.strerror or error}). Check that its binary may be executed, "
        "and the limits on memory and processes."
    )


def why_not_loaded(status: int, said: str) -> str | None:
    """The fault and the remedy, if a process ended with `status` before any of GLM's code ran."""
    if missing := _MISSING_LIBRARY.search(said):
        library = missing[1].rpartition("/")[2]
        remedy = "Install the system's package that holds it."
        if library.partition(".")[0] in _DEBIAN_PACKAGES:
            packages = " ".join(_DEBIAN_PACKAGES.values())
            remedy = f"Install it: on Debian or Ubuntu, apt-get install {packages}."
        return f"the shared library {library} is missing. {remedy}"
    if old := _OLD_LIBRARY.search(said):
        return f"it needs {old[1]}, which is newer than this system's libraries. {_OTHER_BUILD}"
    if status == _WINDOWS_DLL_NOT_FOUND:
        return f"a DLL that it needs is missing. Reinstall glm-py. {_OTHER_BUILD}"
    if status in _WRONG_MACHINE:
        return f"its binary is for another system or processor. {_OTHER_BUILD}"
    return None


def _read_output(path: Path, depths: Array) -> Run:
    """At every step that was saved."""
    try:
        with open_netcdf(path) as output:
            output.set_auto_mask(False)
            counts, tops, temperatures = (output[name][:] for name in ("NS", "z", "temp"))
            cover = np.column_stack([output[name][:] for name in _COVER])
        profiles = np.empty((len(counts), len(depths)))
        tops = tops.reshape(len(counts), -1).astype(float)
        middles = tops - np.diff(tops, prepend=0) / 2
        for step, count in enumerate(counts):
            layers = middles[step, :count], temperatures[step].ravel()[:count]
            profiles[step] = np.interp(tops[step, :count][-1] - depths, *layers)
    except (OSError, IndexError, ValueError, RuntimeError) as error:
        raise SimulationError(
            "GLM ended without output that can be read. Check the binary and glm_parameters.json."
        ) from error
    return Run(profiles, cover)
