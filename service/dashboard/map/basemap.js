// What lies under the marks: Natural Earth, as hatch_build.py packs it, or the operator's street tiles.
import * as L from "../../vendor/leaflet/leaflet-src.esm.js";
import { get } from "../api.js";
import { h } from "../dom.js";

const EXTENT = 2 ** 15, TILE = 256, LAND = "#f4f2ea", WATER = "#cde1ef";
/** Natural Earth's lines are out by a kilometre or more. Closer than this, its rivers would mislead. */
const LAST_RIVER_ZOOM = 11;
const levelFor = (zoom) => (zoom <= 2 ? 0 : zoom <= 5 ? 3 : 5);
/** Whether an item of this rank is worth its ink at this zoom. */
const SHOWN = {
  water: () => true,
  borders: () => true,
  provinces: (rank, zoom) => zoom >= Math.min(rank, 7) + 1,
  rivers: (rank, zoom) => zoom <= LAST_RIVER_ZOOM && rank <= 2 * zoom,
  towns: (rank, zoom) => zoom >= 7 || rank <= 2 * zoom - 5,
};
const MOST_KEPT = 80;
const kept = new Map();

/** An item of a tile, with its `points` and `box` in a world that runs from 0 to 1. */
function unpacked([rank, name, steps], level, x, y) {
  const points = new Float64Array(steps.length), at = [x * EXTENT, y * EXTENT], box = [1, 1, 0, 0];
  steps.forEach((step, k) => {
    const axis = k % 2, value = (points[k] = (at[axis] += step) / EXTENT / 2 ** level);
    box[axis] = Math.min(box[axis], value);
    box[axis + 2] = Math.max(box[axis + 2], value);
  });
  return { rank, name, points, box };
}

function layersAt(level, x, y) {
  const key = `${level}/${x}/${y}`;
  if (!kept.has(key)) {
    const asked = get(`vendor/basemap/${key}.json`).then((layers) =>
      Object.fromEntries(Object.entries(layers).map(([layer, items]) => [layer, items.map((item) => unpacked(item, level, x, y))])));
    asked.catch(() => kept.delete(key));
    if (kept.set(key, asked).size > MOST_KEPT) kept.delete(kept.keys().next().value);
  }
  return kept.get(key);
}

/** Adds a line to the path, without the points that could not be seen: stroking those took most of a tile's time. */
function follow(pen, points, scale, left, top) {
  const beyond = (x, y) => (x < -2) | ((x > TILE + 2) << 1) | ((y < -2) << 2) | ((y > TILE + 2) << 3);
  let x = points[0] * scale - left, y = points[1] * scale - top;
  pen.moveTo(x, y);
  for (let k = 2; k < points.length; k += 2) {
    const toX = points[k] * scale - left, toY = points[k + 1] * scale - top;
    const outside = beyond(x, y) & beyond(toX, toY) & beyond(points[k + 2] * scale - left, points[k + 3] * scale - top);
    const close = Math.abs(toX - x) + Math.abs(toY - y) < 1.5 && k + 2 < points.length;
    if (!outside && !close) pen.lineTo((x = toX), (y = toY));
  }
}

function paint(canvas, layers, { x, y, z }) {
  const pen = canvas.getContext("2d"), size = 2 ** z, margin = 0.01;
  const near = ({ box }) => box[2] * size > x - margin && box[0] * size < x + 1 + margin && box[3] * size > y - margin && box[1] * size < y + 1 + margin;
  function trace(layer, colour, width, fill) {
    pen.beginPath();
    for (const { points } of (layers[layer] ?? []).filter((item) => near(item) && SHOWN[layer](item.rank, z))) {
      follow(pen, points, size * TILE, x * TILE, y * TILE);
    }
    if (fill) Object.assign(pen, { fillStyle: fill }).fill("evenodd");
    Object.assign(pen, { strokeStyle: colour, lineWidth: width }).stroke();
  }
  pen.scale(canvas.width / TILE, canvas.height / TILE);
  Object.assign(pen, { fillStyle: LAND, lineJoin: "bevel" }).fillRect(0, 0, TILE, TILE);
  trace("provinces", "#d5cfc4", 1);
  trace("rivers", "#8fbbdc", z < 6 ? 1 : 1.8);
  trace("water", "#93b3ca", 1, WATER);
  trace("borders", "#85747f", 1);
}

/** Fires `tileerror` as a layer of images does. */
export const NaturalEarth = L.GridLayer.extend({
  options: { noWrap: true, bounds: [[-85, -180], [85, 180]], zIndex: 0, updateWhenIdle: false, updateWhenZooming: false },

  createTile(coords, done) {
    const side = Math.ceil(TILE * Math.min(devicePixelRatio, 2)), canvas = h("canvas", { width: side, height: side });
    const level = levelFor(coords.z), up = coords.z - level;
    layersAt(level, coords.x >> up, coords.y >> up).then((layers) => paint(canvas, layers, coords)).then(() => done(null, canvas), (error) => done(error, canvas));
    return canvas;
  },

  /** The named `towns` and `rivers` around the view, the most important first. */
  async named() {
    const zoom = Math.round(this._map.getZoom()), level = levelFor(zoom), bounds = this._map.getBounds(), asked = [];
    const [from, to] = [bounds.getNorthWest(), bounds.getSouthEast()].map((corner) => this._map.project(corner, level).divideBy(TILE).floor());
    for (let x = Math.max(from.x, 0); x <= Math.min(to.x, 2 ** level - 1); x++) {
      for (let y = Math.max(from.y, 0); y <= Math.min(to.y, 2 ** level - 1); y++) asked.push(layersAt(level, x, y).catch(() => ({})));
    }
    const tiles = await Promise.all(asked);
    const of = (layer) => tiles.flatMap((tile) => tile[layer] ?? []).filter(({ name, rank }) => name && SHOWN[layer](rank, zoom)).sort((a, b) => a.rank - b.rank);
    return { towns: of("towns"), rivers: of("rivers") };
  },
});

/** Leaflet would throw on a name in braces that it does not know. */
export const streetTiles = (address) =>
  L.tileLayer(address.replace(/\{(?!(?:[xyzsr]|-y)\})/g, "%7B"), { noWrap: true, bounds: [[-85, -180], [85, 180]], opacity: 0.8 });
