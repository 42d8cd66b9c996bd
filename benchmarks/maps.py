"""How smooth the dashboard's map is with many simulated gauges.

An action has a median wait from its event until the next frame is out, and a mean of the CPU time of
all the browser's processes, which a busy machine disturbs less.
"""

import shutil
from collections.abc import Callable, Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from playwright.sync_api import Page, sync_playwright

from benchmarks import rig
from benchmarks.common import show
from benchmarks.nights import written
from gaugecast.models.river.simulated import simulated_river

_GAUGES, _PAIRS, _SETTLING_MS = (1000, 10_000), 2, 700
#: `took` promises the milliseconds from the last action until the next frame is out.
_CLOCK = """
window.painted = (began = performance.now()) => new Promise((done) =>
  setTimeout(() => requestAnimationFrame(() => setTimeout(() => done(performance.now() - began)))));
for (const type of ["keydown", "pointermove", "pointerup"]) {
  addEventListener(type, () => (window.took = painted()), true);
}
"""
_DRAW_AGAIN = """async () => {
  const shown = document.querySelector("network-map");
  window.marks ??= shown.marks.map(({ id, name, geometry, colour, title, href }) =>
    ({ id, name, geometry, colour, title, href }));
  window.courses ??= (await (await fetch("v1/networks/river/courses")).json()).features;
  const library = await import("./static/map/map.js");
  window.took = painted();
  shown.replaceWith(library.networkMap("timed", marks, { courses }));
}"""
_FADE = """(text) => {
  window.took = painted();
  document.querySelector("network-map").fade((mark) => !mark.name.includes(text));
}"""


def _timed(page: Page) -> pd.DataFrame:
    processes, rows = page.context.browser.new_browser_cdp_session(), {}

    def cpu_seconds() -> float:
        listed = processes.send("SystemInfo.getProcessInfo")["processInfo"]
        return sum(process["cpuTime"] for process in listed)

    def time(name: str, action: Callable[[Any], object], cases: Sequence[Any]) -> None:
        began, waits = cpu_seconds(), []
        for case in cases:
            action(case)
            waits.append(page.evaluate("took"))
        page.wait_for_timeout(_SETTLING_MS)
        rows[name] = np.median(waits), 1000 * (cpu_seconds() - began) / len(cases)

    time("Draw anew", lambda _: page.evaluate(_DRAW_AGAIN), range(2 * _PAIRS))
    page.locator("#map").focus()
    time("Pan by key", page.keyboard.press, ("ArrowLeft", "ArrowRight") * _PAIRS)
    time("Zoom by key", page.keyboard.press, "+-" * _PAIRS)
    time("Fade for a search", lambda text: page.evaluate(_FADE, text), ("River 12", "") * _PAIRS)
    box = page.locator("#map").bounding_box()
    x, y = box["x"] + 100, box["y"] + 100
    page.mouse.move(x, y)
    page.mouse.down()
    time("A frame of dragging", lambda step: page.mouse.move(x + step, y), range(10, 130, 10))
    time("Letting go", lambda _: page.mouse.up(), [0])
    return pd.DataFrame(rows, ["until painted", "of CPU"]).T


def _of_network(gauges: int) -> pd.DataFrame:
    frames = simulated_river(gauges=gauges, days=20, last_day=date(2024, 6, 1), flows=True)
    tables = {name: frames[name] for name in ("stations", "levels")}
    with rig.new_home() as (home, _):
        rig.command("add", "river", written(home / "river", tables, 'models = ["persistence"]'))
        rig.command("run", "river")
        with rig.served() as server, sync_playwright() as playwright:
            page = playwright.chromium.launch(
                executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
            ).new_page(viewport={"width": 1280, "height": 720})
            page.set_default_timeout(300_000)
            page.add_init_script(_CLOCK)
            page.goto(f"http://127.0.0.1:{server.port}/#/networks/river")
            page.wait_for_selector("main[aria-busy=false] #map")
            page.wait_for_load_state("networkidle")
            page.locator("#map").scroll_into_view_if_needed()
            return _timed(page)


def many_gauges() -> None:
    times = [_of_network(gauges).add_prefix(f"{gauges:,} gauges, ms ") for gauges in _GAUGES]
    show("The map, without a GPU", pd.concat(times, axis=1).rename_axis("Action"), 0)
