// A map in SVG and Web Mercator. It needs no base tiles: a graticule gives the bearings.
import { h, number, svg } from "./dom.js";

const RAMPS = {
  diverging: ["#8c510a", "#d8b365", "#f5f5f5", "#67a9cf", "#08519c"],
  warm: ["#2166ac", "#92c5de", "#f5f5f5", "#f4a582", "#b2182b"],
  sequential: ["#fde725", "#5ec962", "#21918c", "#3b528b", "#440154"],
};
const views = new Map();

export function colourScale(ramp, low, high, title, { log = false, label = number } = {}) {
  const stops = RAMPS[ramp], scaled = log ? Math.log : (value) => value;
  const colour = (value) => {
    if (value == null) return "#aab4bd";
    const share = (scaled(value) - scaled(low)) / (scaled(high) - scaled(low)) || 0;
    const at = Math.min(Math.max(share, 0), 0.9999) * (stops.length - 1), k = Math.floor(at);
    return `color-mix(in srgb, ${stops[k + 1]} ${100 * (at - k)}%, ${stops[k]})`;
  };
  const bar = h("span", { class: "ramp", style: `background: linear-gradient(90deg, ${stops})` });
  return { colour, legend: h("div", { class: "legend" }, h("span", {}, `${title}:`), h("span", {}, label(low)), bar, label(high)) };
}

const project = ([longitude, latitude]) => [
  longitude / 360 + 0.5,
  0.5 - Math.asinh(Math.tan((Math.min(Math.max(latitude, -85), 85) * Math.PI) / 180)) / (2 * Math.PI),
];
const unproject = ([x, y]) => [(x - 0.5) * 360, (Math.atan(Math.sinh((0.5 - y) * 2 * Math.PI)) * 180) / Math.PI];

function rings({ type, coordinates }) {
  const depth = { Point: 0, LineString: 1, Polygon: 2, MultiPolygon: 3 }[type];
  return [[[coordinates]], [coordinates], coordinates, coordinates.flat()][depth].map((ring) => ring.map(project));
}

/**
 * `marks` have a GeoJSON `geometry`, a `colour`, a `title` and perhaps an `href`, a `radius` and `dim`.
 * `pick` is called with the longitude and latitude of a click on no link. The view is kept under `name`.
 */
export function map(name, marks, { tiles, pick, picked }) {
  const shapes = marks.map((mark) => ({ ...mark, rings: rings(mark.geometry) }));
  const canvas = svg("svg", { role: "group", tabindex: 0, id: "map", "aria-label": "Map. Arrow keys pan, + and − zoom, Enter picks the middle." });
  let view = views.get(name), width, height, dragged = 0;

  function fitted() {
    const points = shapes.flatMap((shape) => shape.rings.flat());
    const [[west, east], [north, south]] = [0, 1].map((k) =>
      points.reduce(([low, high], point) => [Math.min(low, point[k]), Math.max(high, point[k])], [1, 0]));
    const scale = 0.86 * Math.min(width / (east - west + 1e-4), height / (south - north + 1e-4));
    return { x: (west + east) / 2, y: (north + south) / 2, scale };
  }
  const screen = ([x, y]) => [(x - view.x) * view.scale + width / 2, (y - view.y) * view.scale + height / 2];
  const world = (x, y) => [(x - width / 2) / view.scale + view.x, (y - height / 2) / view.scale + view.y];

  function baseTiles() {
    const z = Math.min(Math.max(Math.round(Math.log2(view.scale / 256)), 0), 18), count = 2 ** z, found = [];
    const [from, to] = [world(0, 0), world(width, height)].map((corner) =>
      corner.map((value) => Math.min(Math.max(Math.floor(value * count), 0), count - 1)));
    for (let x = from[0]; x <= to[0]; x++) {
      for (let y = from[1]; y <= to[1]; y++) {
        const [left, top] = screen([x / count, y / count]), side = view.scale / count + 0.5;
        const href = tiles.replace("{z}", z).replace("{x}", x).replace("{y}", y);
        found.push(svg("image", { href, x: left, y: top, width: side, height: side, opacity: 0.7 }));
      }
    }
    return found;
  }

  function graticule() {
    const [west, north] = unproject(world(0, 0)), [east, south] = unproject(world(width, height)), found = [];
    [[west, east, "EW"], [south, north, "NS"]].forEach(([low, high, sides], k) => {
      const step = [0.001, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30].find((s) => (high - low) / s < 6) ?? 60;
      for (let value = Math.ceil(low / step) * step; value < high; value += step) {
        const at = screen(project([value, value]))[k];
        found.push(svg("path", { d: k ? `M0 ${at}H${width}` : `M${at} 0V${height}`, stroke: "#d3dde5" }));
        const text = `${Number(Math.abs(value).toFixed(3))}°${sides[Number(value < 0)]}`;
        found.push(svg("text", k ? { x: 4, y: at - 3 } : { x: at + 3, y: height - 5 }, text));
      }
    });
    return found;
  }

  function drawn({ geometry, rings, colour, title, href, radius, dim }) {
    const paths = rings.map((ring) => ring.map(screen)), d = paths.map((path) => `M${path.join("L")}`).join("");
    const outline = { stroke: "#33424f", "stroke-width": 0.8, style: `fill: ${colour}`, "fill-rule": "evenodd" };
    const circle = ([cx, cy], r) => svg("circle", { cx, cy, r, ...outline });
    const tiny = geometry.type.endsWith("Polygon") && paths.flat().every(([x, y]) => Math.hypot(x - paths[0][0][0], y - paths[0][0][1]) < 9);
    const node = geometry.type === "Point" || tiny ? circle(paths[0][0], radius ?? (shapes.length > 150 ? 4.5 : 7))
      : geometry.type === "LineString" ? svg("path", { d, fill: "none", style: `stroke: ${colour}`, "stroke-width": 4, "stroke-linecap": "round" })
        : svg("path", { d, ...outline });
    node.setAttribute("opacity", dim ? 0.15 : 1);
    node.append(svg("title", {}, title));
    // The list beside the map is the keyboard's way to the stations.
    return href ? svg("a", { href, tabindex: -1 }, node) : node;
  }

  function draw() {
    ({ width, height } = canvas.getBoundingClientRect());
    if (!width) return;
    view ??= fitted();
    const [x, y] = picked ? screen(project(picked)) : [];
    const cross = picked ? [svg("path", { d: `M${x - 9} ${y}h18M${x} ${y - 9}v18`, stroke: "#d55e00", "stroke-width": 3 })] : [];
    canvas.replaceChildren(...(tiles ? baseTiles() : graticule()), ...shapes.map(drawn), ...cross);
  }
  function move(dx, dy, zoom = 1) {
    view = { x: view.x + dx / view.scale, y: view.y + dy / view.scale, scale: Math.min(Math.max(view.scale * zoom, 256), 3e7) };
    views.set(name, view);
    draw();
  }
  const pickAt = (x, y) => pick?.(...unproject(world(x, y)).map((degrees) => degrees.toFixed(4)));

  canvas.addEventListener("pointerdown", () => (dragged = 0));
  canvas.addEventListener("dragstart", (event) => event.preventDefault());
  canvas.addEventListener("pointermove", ({ buttons, movementX, movementY }) => {
    if (buttons && (dragged += Math.hypot(movementX, movementY)) > 4) move(-movementX, -movementY);
  });
  canvas.addEventListener("click", (event) => {
    const box = canvas.getBoundingClientRect();
    if (dragged > 4) event.preventDefault();
    else if (!event.target.closest("a")) pickAt(event.clientX - box.left, event.clientY - box.top);
  });
  canvas.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: [-40, 0], ArrowRight: [40, 0], ArrowUp: [0, -40], ArrowDown: [0, 40], "+": [0, 0, 1.6], "-": [0, 0, 1 / 1.6] }[event.key];
    if (event.key === "Enter") pickAt(width / 2, height / 2);
    if (step) {
      event.preventDefault();
      move(...step);
    }
  });
  new ResizeObserver(draw).observe(canvas);
  const zoom = (text, label, factor) => h("button", { "aria-label": label, click: () => move(0, 0, factor) }, text);
  const node = h("div", { class: "map" }, canvas, h("div", { class: "zoom" }, zoom("+", "Zoom in", 1.6), zoom("−", "Zoom out", 1 / 1.6)));
  node.fade = (hidden) => {
    for (const shape of shapes) shape.dim = hidden(shape);
    draw();
  };
  return node;
}
