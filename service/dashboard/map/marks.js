// Stations, catchments and reaches, as layers of one Leaflet canvas.
import * as L from "../../vendor/leaflet/leaflet-src.esm.js";

const OUTLINE = "#33424f", COURSE = "#2b6f9e";
/** A catchment that spans fewer pixels is also drawn as a dot. */
const SMALLEST_SHAPE = 9;

export const inWorld = (place) => {
  const { x, y } = L.CRS.EPSG3857.latLngToPoint(place, -8);
  return [x, y];
};
const places = ({ type, coordinates }) => L.GeoJSON.coordsToLatLngs(coordinates, { LineString: 0, Polygon: 1, MultiPolygon: 2 }[type]);

/** A mark with its `layers`, its `bounds`, and its middle as `place` and as `points` in the world. */
export function drawable(mark) {
  const { geometry, colour } = mark, filled = { mark, color: OUTLINE, weight: 0.8, fillColor: colour, fillOpacity: 1 };
  const shape = geometry.type === "Point" ? null
    : geometry.type === "LineString" ? L.polyline(places(geometry), { mark, color: colour, weight: 4 }) : L.polygon(places(geometry), filled);
  const bounds = shape?.getBounds(), place = bounds?.getCenter() ?? L.GeoJSON.coordsToLatLng(geometry.coordinates);
  const dot = geometry.type === "LineString" ? null : L.circleMarker(place, filled);
  return Object.assign(mark, { shape, dot, layers: [shape, dot].filter(Boolean), bounds: bounds ?? L.latLngBounds(place, place), place, points: inWorld(place) });
}

/** Sizes the dots for the zoom and for how many are in view, and shows a catchment's only while it is tiny. */
export function sizeDots(marks, map, group) {
  const view = map.getBounds(), size = map.getSize(), dots = marks.filter((mark) => mark.dot);
  const pixelsEach = (size.x * size.y) / dots.filter((mark) => view.contains(mark.place)).length;
  const radius = pixelsEach < 150 ? 2.5 : pixelsEach < 600 ? 3.5 : pixelsEach < 2500 ? 4.5 : 6.5;
  for (const { dot, shape, bounds } of dots) {
    if (dot.getRadius() !== radius) dot.setRadius(radius);
    if (!shape) continue;
    const across = map.project(bounds.getNorthWest()).distanceTo(map.project(bounds.getSouthEast()));
    group[across < SMALLEST_SHAPE * Math.SQRT2 ? "addLayer" : "removeLayer"](dot);
  }
}

export function dimMark(mark, dim) {
  if (dim === Boolean(mark.dim)) return;
  mark.dim = dim;
  for (const layer of mark.layers) layer.setStyle({ opacity: dim ? 0.15 : 1, fillOpacity: dim ? 0.15 : 1 });
}

/** The features of a network's `/courses`: their `layers`, and the named `rivers` for labels, the longest first. */
export function courseLines(features) {
  const line = (kind, style) => L.polyline(features.filter((each) => each.properties.kind === kind).map((each) => places(each.geometry)), { color: COURSE, interactive: false, ...style });
  const rivers = new Map();
  for (const { geometry, properties: { river } } of features.filter((each) => each.properties.river)) {
    if (!rivers.has(river)) rivers.set(river, { name: river, points: [] });
    rivers.get(river).points.push(...inWorld(L.latLngBounds(places(geometry)).getCenter()));
  }
  return {
    layers: [line("reach", { weight: 2 }), line("link", { weight: 1.5, dashArray: "5 3", lineCap: "butt" })],
    rivers: [...rivers.values()].sort((a, b) => b.points.length - a.points.length),
  };
}
