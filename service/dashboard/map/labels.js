// Names on the map. Each takes the place that hides the fewest stations, or is left out for want of room.
import * as L from "../../vendor/leaflet/leaflet-src.esm.js";
import { h } from "../dom.js";

const STYLES = {
  town: { font: "12px system-ui, sans-serif", fillStyle: "#5c554c" },
  river: { font: "italic 12px system-ui, sans-serif", fillStyle: "#175a8c" },
  station: { font: "600 10px system-ui, sans-serif", fillStyle: "#1b2733" },
};
// In pixels.
const HEIGHT = 12, CELL = 4, GAP = 8, BETWEEN_RIVER_NAMES = 280, SHORTEST_NAMED_RIVER = 50;
/** Stations are named once no more than this many are in view. */
const MOST_NAMED_STATIONS = 60;
const MOST_LETTERS = 28;
/** Natural Earth ranks cities from 0 to 10. The greater ones are named even in a crowd. */
const LAST_CITY_RANK = 6;

/** What is already drawn in a view of `size`, on a coarse grid. */
function sheet(pen, size) {
  const columns = Math.ceil(size.x / CELL), taken = new Float32Array(columns * Math.ceil(size.y / CELL));
  const inside = ({ x, y }) => x >= 0 && y >= 0 && x < size.x && y < size.y;
  function eachCell([left, top], width, height, visit) {
    for (let row = Math.floor(top / CELL); row <= (top + height) / CELL; row++) {
      for (let column = Math.floor(left / CELL); column <= (left + width) / CELL; column++) visit(row * columns + column);
    }
  }
  function cost([x, y], width) {
    if (!inside({ x, y }) || !inside({ x: x + width, y: y + HEIGHT })) return Infinity;
    let sum = 0;
    eachCell([x, y], width, HEIGHT, (cell) => (sum += taken[cell]));
    return sum;
  }
  const reserve = (corner, width, height) => eachCell(corner, width, height, (cell) => (taken[cell] = Infinity));
  return {
    inside,
    reserve,
    /** A station, which covers about nine cells. */
    occupy({ x, y }) {
      const middle = Math.floor(y / CELL) * columns + Math.floor(x / CELL);
      for (const row of [-columns, 0, columns]) for (const column of [-1, 0, 1]) taken[middle + row + column] += 1 / 9;
    },
    /** Writes beside a point, over at most `spare` stations, and says whether it did. */
    write(name, { x, y }, style, spare = 0, gap = GAP) {
      const text = name.length > MOST_LETTERS ? `${name.slice(0, MOST_LETTERS - 1)}…` : name;
      const { width } = Object.assign(pen, STYLES[style]).measureText(text);
      const [right, left, above, below] = [x + gap, x - gap - width, y - gap - HEIGHT, y + gap];
      const corners = [[right, y - HEIGHT / 2], [left, y - HEIGHT / 2], [x - width / 2, above], [x - width / 2, below], [x, above], [x, below], [x - width, above], [x - width, below]];
      const costs = corners.map((corner) => cost(corner, width)), least = Math.min(...costs), corner = corners[costs.indexOf(least)];
      if (least > spare) return false;
      reserve(corner, width, HEIGHT);
      pen.strokeText(text, ...corner);
      pen.fillText(text, ...corner);
      return true;
    },
  };
}

/** Points along a line of pixels, those nearest its middle first, or none if it is short. */
function along(line, inside) {
  const points = line.flatMap((point, k) => (k ? [line[k - 1].add(point).divideBy(2), point] : [point])).filter(inside);
  if (!points.length || points[0].distanceTo(points.at(-1)) < SHORTEST_NAMED_RIVER) return [];
  const stride = Math.ceil(points.length / 24), away = (k) => Math.abs(k - points.length / 2);
  return [...points.keys()].filter((k) => k % stride === 0).sort((a, b) => away(a) - away(b)).map((k) => points[k]);
}

export const Labels = L.Layer.extend({
  /** `content()` promises `stations`, `towns` and `rivers`, each with a `name` and `points` in a world from 0 to 1. */
  initialize(content) {
    Object.assign(this, { content, canvas: h("canvas", { class: "map-labels" }), turn: 0 });
  },

  onAdd(map) {
    map.getPane("markerPane").append(this.canvas);
    map.on("zoomstart", () => (this.turn++, (this.canvas.hidden = true))).on("moveend", this.draw, this);
  },

  async draw() {
    const turn = ++this.turn, { stations, towns, rivers } = await this.content();
    const map = this._map, size = map.getSize(), { canvas } = this;
    if (turn !== this.turn || !size.x) return;
    Object.assign(canvas, { width: size.x * devicePixelRatio, height: size.y * devicePixelRatio, hidden: false }).style.width = `${size.x}px`;
    L.DomUtil.setPosition(canvas, map.containerPointToLayerPoint([0, 0]));
    const pen = Object.assign(canvas.getContext("2d"), { textBaseline: "top", lineJoin: "round", lineWidth: 3, strokeStyle: "#ffffffd9" });
    pen.scale(devicePixelRatio, devicePixelRatio);
    const scale = map.options.crs.scale(map.getZoom()), origin = map.getPixelBounds().min, { inside, occupy, reserve, write } = sheet(pen, size);
    const pixel = (points, k = 0) => L.point(points[k] * scale - origin.x, points[k + 1] * scale - origin.y);
    const inView = (items) => items.map((item) => ({ item, at: pixel(item.points) })).filter(({ at }) => inside(at));

    const seen = inView(stations), lit = seen.filter(({ item }) => !item.dim);
    for (const { at } of lit) occupy(at);
    const frame = map.getContainer().getBoundingClientRect();
    for (const control of map.getContainer().querySelectorAll(".leaflet-control")) {
      const { left, top, width, height } = control.getBoundingClientRect();
      reserve([left - frame.left, top - frame.top], width, height);
    }
    // Tiles overlap a little, so a town may come twice.
    for (const { item, at } of inView([...new Map(towns.map((town) => [`${town.points}`, town])).values()])) {
      const named = item.rank <= LAST_CITY_RANK ? [GAP, 2 * GAP].some((gap) => write(item.name, at, "town", 0.9, gap)) : write(item.name, at, "town", 0.4);
      if (named) pen.fillRect(at.x - 1.5, at.y - 1.5, 3, 3);
    }
    const written = new Map();
    for (const { name, points } of rivers) {
      // "Donau (Danube)" and a network's "DONAU" are one river.
      const key = name.toLowerCase().replace(/ \(.*/, ""), others = written.get(key) ?? written.set(key, []).get(key);
      for (const at of along(Array.from({ length: points.length / 2 }, (_, k) => pixel(points, 2 * k)), inside)) {
        if (others.every((other) => other.distanceTo(at) > BETWEEN_RIVER_NAMES) && write(name, at, "river")) others.push(at);
      }
    }
    if (lit.length <= MOST_NAMED_STATIONS) for (const { item, at } of lit) write(item.name, at, "station", 0.4);
  },
});
