// The list of stations beside the map, and the search of both for a station, a river or a town.
import { get } from "../api.js";
import { controls, h, soft, table } from "../dom.js";

const MOST_ROWS = 500, MOST_TOWNS = 5;
/** Towns are offered up to this many degrees from a station. */
const NEAR_DEGREES = 1.5;
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().replaceAll("ß", "ss");
let gazetteer;

/** Rows of name, other name, longitude and latitude. Without the base map there are none, as the map says. */
async function townsNamed(text, marks) {
  gazetteer ??= get("vendor/basemap/towns.json").then((rows) => rows.map((row) => [folded(`${row[0]} ${row[1]}`), row]), () => []);
  const near = ([, , lng, lat]) => marks.some(({ place }) => Math.abs(place.lat - lat) < NEAR_DEGREES && Math.abs(place.lng - lng) < NEAR_DEGREES);
  return (await gazetteer).filter(([names, row]) => names.includes(text) && near(row)).slice(0, MOST_TOWNS).map(([, row]) => row);
}

/** The search's `box`, its offer of `towns`, and the `list` under `heading`. `map` is a `networkMap`. */
export function stationSearch(stations, heading, map) {
  const list = h("div"), towns = h("div"), words = new Map(stations.map(({ id, name, river }) => [id, folded(`${name} ${id} ${river ?? ""}`)]));
  const row = ({ id, href, name, text }) => {
    const leave = () => map.show(null);
    const focus = ({ target }) => map.show(id, target.matches(":focus-visible"));
    return [h("a", { href, focus, blur: leave, mouseenter: () => map.show(id), mouseleave: leave }, name), text];
  };
  function offer([name, other, ...place]) {
    // The stations around a town seldom bear its name, so they must not stay faded.
    const click = () => (search((input.value = "")), map.goTo(...place));
    return h("button", { click }, `Go to ${name}${other ? ` (${other})` : ""}`);
  }
  let latest;
  async function search(typed) {
    const text = (latest = folded(typed.trim())), hidden = ({ id }) => id != null && !words.get(id).includes(text);
    const found = stations.filter((station) => !hidden(station));
    map.fade(hidden);
    list.replaceChildren(found.length ? table(["Station", heading], found.slice(0, MOST_ROWS).map(row)) : h("p", {}, "No station matches."));
    if (found.length > MOST_ROWS) list.append(soft(`The first ${MOST_ROWS} of ${found.length}. Search for the others.`));
    const named = text.length > 2 ? await townsNamed(text, map.marks) : [];
    if (text === latest) towns.replaceChildren(...(named.length ? [controls(named.map(offer))] : []));
  }
  search("");
  const input = h("input", {
    type: "search", id: "search", placeholder: "Station, river or town",
    input: ({ target }) => search(target.value), keydown: ({ key }) => key === "Enter" && map.frameFound(),
  });
  return { box: h("label", {}, "Search", input), towns, list };
}
