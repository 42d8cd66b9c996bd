// The map, on Leaflet. There is only ever one, which moves into each page that shows a map, so that
// a change of day or colour keeps its view and its tiles.
import * as L from "../../vendor/leaflet/leaflet-src.esm.js";
import { h, notice } from "../dom.js";
import { NaturalEarth, streetTiles } from "./basemap.js";
import { listenToKeys } from "./keys.js";
import { Labels } from "./labels.js";
import { courseLines, dimMark, drawable, sizeDots } from "./marks.js";

/** The zooms at which a lone place is first shown, and at which a found one is. */
const LONE_ZOOM = 8, FOUND_ZOOM = 9;
const DOUBLE_CLICK_MS = 300;
const container = h("div", { id: "map", tabindex: 0, role: "application", "aria-label": "Map", "aria-describedby": "map-keys" });
const map = L.map(container, {
  renderer: L.canvas({ padding: 0.25, tolerance: matchMedia("(pointer: coarse)").matches ? 8 : 2 }),
  minZoom: 1, maxZoom: 17, zoomSnap: 0.25, maxBounds: [[-89, -270], [89, 270]],
  keyboard: false, scrollWheelZoom: false, attributionControl: false, fadeAnimation: false,
});
const naturalEarth = new NaturalEarth(), tip = L.tooltip({ direction: "top", offset: [0, -8], opacity: 1 });
const ring = L.marker([0, 0], { icon: L.divIcon({ className: "map-ring", iconSize: 22 }), interactive: false, keyboard: false });
const views = new Map();
/** The element that holds the map, and the layer of street tiles. */
let current, streets;

const labels = new Labels(async () => {
  const { towns = [], rivers = [] } = map.hasLayer(naturalEarth) ? await naturalEarth.named() : {};
  return { stations: current.stations, towns, rivers: [...rivers, ...current.courses.rivers] };
}).addTo(map);

/** Rings a mark and shows its title, or with null clears both. A reach is titled `at` the pointer. */
function point(mark, at = mark?.place) {
  ring.remove();
  tip.remove();
  if (!mark) return;
  if (mark.href) ring.setLatLng(at).addTo(map);
  const { x, y } = map.latLngToContainerPoint(at), share = x / map.getSize().x;
  const [direction, offset] = share < 0.3 ? ["right", [10, 0]] : share > 0.7 ? ["left", [-10, 0]] : y < 70 ? ["bottom", [0, 10]] : ["top", [0, -10]];
  // Leaflet would read a string as markup.
  L.setOptions(tip, { direction, offset });
  tip.setLatLng(at).setContent(h("span", {}, mark.title)).addTo(map);
}

function reveal(mark) {
  if (mark) map.panInside(mark.place, { padding: [40, 40], animate: false });
  point(mark);
}

const pickAt = (place) => current.pick?.(place.wrap().lng.toFixed(4), place.lat.toFixed(4));
const leaveTour = listenToKeys(map, {
  stations: () => current.stations.filter((mark) => !mark.dim),
  point: (mark) => (reveal(mark), current.spoken.replaceChildren(mark?.title ?? "")),
  enter: (mark) => (mark ? location.assign(mark.href) : pickAt(map.getCenter())),
});

function frame(marks, closest) {
  const bounds = marks.reduce((all, mark) => all.extend(mark.bounds), L.latLngBounds([]));
  const lone = bounds.getNorthWest().equals(bounds.getSouthEast());
  map.fitBounds(bounds, { padding: [24, 24], maxZoom: lone ? closest : 14, animate: false });
}

function showBase(tiles) {
  if (!tiles) return naturalEarth.addTo(map);
  streets ??= streetTiles(tiles).on("tileerror", () => {
    naturalEarth.addTo(map);
    labels.draw();
    current.warn("Some street tiles could not be loaded, so the built-in map shows in their place. Check GAUGECAST_MAP_TILES.");
  });
  streets.addTo(map);
}

class NetworkMap extends HTMLElement {
  connectedCallback() {
    current?.group.remove();
    // Tiles that failed are asked for again.
    if (current?.faults.hasChildNodes()) for (const layer of [naturalEarth, streets]) layer?.remove();
    current = this;
    this.prepend(container);
    leaveTour();
    const view = views.get(this.name);
    map.invalidateSize({ pan: false });
    if (view) map.setView(...view, { animate: false });
    else frame(this.marks, LONE_ZOOM);
    showBase(this.tiles);
    sizeDots(this.marks, map, this.group);
    this.group.addTo(map);
    labels.draw();
  }

  warn(text) {
    this.faults.replaceChildren(notice([text]));
  }

  /** Fades the marks for which `hidden` holds. */
  fade(hidden) {
    for (const mark of this.marks) dimMark(mark, hidden(mark));
    if (current === this) labels.draw();
  }

  /** Singles out the station with this id, or none. Only with `moving` is it brought into view. */
  show(id, moving) {
    const mark = this.stations.find((each) => each.id === id);
    if (current !== this) return;
    if (moving) reveal(mark);
    else point(mark && map.getBounds().contains(mark.place) ? mark : null);
  }

  /** Frames the stations that are not faded. */
  frameFound() {
    const found = this.stations.filter((mark) => !mark.dim);
    if (found.length) frame(found, FOUND_ZOOM);
  }

  goTo(longitude, latitude) {
    map.setView([latitude, longitude], FOUND_ZOOM, { animate: false });
    container.focus();
  }
}
customElements.define("network-map", NetworkMap);

const WholeNetwork = L.Control.extend({
  onAdd() {
    const button = h("button", { class: "map-whole", title: "Show the whole network", click: () => frame(current.marks, LONE_ZOOM) }, "All");
    L.DomEvent.disableClickPropagation(button);
    return button;
  },
});
map.addControl(new WholeNetwork({ position: "topleft" })).addControl(L.control.scale());
naturalEarth.on("tileerror", ({ error }) => current.warn(`There are no coasts, rivers or towns to show. ${error.message}`));
// A double click zooms, and must not pick as well.
let picking;
map.on("click dblclick", ({ type, latlng }) => {
  clearTimeout(picking);
  if (type === "click") picking = setTimeout(() => container.isConnected && pickAt(latlng), DOUBLE_CLICK_MS);
});
map.on("moveend", () => {
  if (!container.isConnected) return;
  views.set(current.name, [map.getCenter(), map.getZoom()]);
  sizeDots(current.marks, map, current.group);
});
// Until the map has the focus, the wheel scrolls the page.
container.addEventListener("focus", () => map.scrollWheelZoom.enable());
container.addEventListener("blur", () => map.scrollWheelZoom.disable());

function open({ propagatedFrom, originalEvent }) {
  const { href } = propagatedFrom.options.mark;
  if (!href) return;
  L.DomEvent.stopPropagation({ originalEvent });
  if (originalEvent.ctrlKey || originalEvent.metaKey) window.open(href);
  else location.assign(href);
}

/**
 * `marks` have a GeoJSON `geometry`, a `colour` and a `title`, and stations also an `id`, a `name` and an `href`.
 * `courses` are features of that route. `pick` is called with the longitude and latitude of a click on no
 * station, and `picked` is marked with a cross. The view is kept under `name`.
 */
export function networkMap(name, given, { tiles, courses: features = [], pick, picked }) {
  const marks = given.map((mark) => drawable({ ...mark })), courses = courseLines(features);
  const cross = picked ? [L.marker(picked.toReversed(), { icon: L.divIcon({ className: "map-cross", iconSize: 18 }), interactive: false, keyboard: false })] : [];
  const group = L.featureGroup([...courses.layers, ...marks.flatMap((mark) => mark.layers), ...cross]).on({
    click: open,
    mouseover: ({ propagatedFrom: { options: { mark } }, latlng }) => point(mark, mark.href ? mark.place : latlng),
    mouseout: () => point(null),
  });
  const spoken = h("span", { class: "map-spoken", role: "status" }), faults = h("div");
  const keys = h("p", { id: "map-keys", class: "soft" },
    `Arrows pan, + and − zoom. N and P step through the stations from the middle outwards, and Enter opens one${pick ? ", or else forecasts the middle" : ""}.`);
  return Object.assign(h("network-map", {}, keys, faults, spoken), { name, marks, stations: marks.filter((mark) => mark.href), courses, group, tiles, pick, faults, spoken });
}
