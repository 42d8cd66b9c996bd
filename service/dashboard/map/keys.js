// The map by keyboard.
const STEP = 80;
const PANS = { ArrowLeft: [-STEP, 0], ArrowRight: [STEP, 0], ArrowUp: [0, -STEP], ArrowDown: [0, STEP] };
const ZOOMS = { "+": 1, "=": 1, "-": -1 }, TURNS = { n: 1, p: -1 };

/**
 * `stations()` gives those that can be reached. `point(mark)` singles one out, or with null none.
 * `enter(mark)` is called with that one, or with null for the middle of the map.
 */
export function listenToKeys(map, { stations, point, enter }) {
  let tour = [], at = -1;
  const leave = () => ((tour = []), (at = -1), point(null));
  function turn(by) {
    if (at < 0) {
      const middle = map.project(map.getCenter());
      tour = stations().map((mark) => [map.project(mark.place).distanceTo(middle), mark]).sort((a, b) => a[0] - b[0]).map(([, mark]) => mark);
    }
    if (tour.length) point(tour[(at = at < 0 ? 0 : (at + by + tour.length) % tour.length)]);
  }
  const container = map.getContainer();
  container.addEventListener("blur", leave);
  container.addEventListener("keydown", (event) => {
    const key = event.key.length > 1 ? event.key : event.key.toLowerCase();
    if (event.target !== container || event.ctrlKey || event.metaKey || event.altKey) return;
    // Leaflet drops a move that is asked for while another is animated.
    if (key in PANS) leave(), map.panBy(PANS[key], { animate: false });
    else if (key in ZOOMS) map.setZoomAround(tour[at]?.place ?? map.getCenter(), map.getZoom() + ZOOMS[key], { animate: false });
    else if (key in TURNS) turn(TURNS[key]);
    else if (key === "Enter") enter(tour[at] ?? null);
    else if (key === "Escape") leave();
    else return;
    event.preventDefault();
  });
  return leave;
}
