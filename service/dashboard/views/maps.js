// Each kind's map, with its list of stations and the forecast of a place that was clicked.
import { choose, get, link, route } from "../api.js";
import { addDays, card, caveats, chance, controls, failure, h, interval, notice, number, percent, quantity, soft } from "../dom.js";
import { amountInput, numberInput, select, slider } from "../inputs.js";
import { NO_VALUE, colourScale } from "../map/colours.js";
import { stationSearch } from "../map/search.js";
import { axis, divider, fan, plot } from "../plots.js";
import { converted } from "../units.js";
import { inUnit, isChance } from "../variables.js";
import { qualityPlot, returnLevelCards } from "./fitted.js";

const point = (longitude, latitude) => (latitude == null ? null : { type: "Point", coordinates: [longitude, latitude] });
const labelled = (row) => row.name || row.station_id;

function spanning(values, title) {
  const sorted = values.toSorted((a, b) => a - b), [low, high] = [sorted[0], sorted.at(-1)];
  return colourScale("sequential", low, high, title, { log: low > 0 && high > 20 * low });
}

/** Marks and list rows for a forecast's rows. A station without coordinates has no `geometry`. */
const stationsOf = (rows, colour, text) => rows.map((row) =>
  ({ id: row.station_id, name: labelled(row), geometry: point(row.longitude, row.latitude), colour: colour(row), text: text(row) }));
const withInterval = (row, format = number) => `${format(row.median)} (${interval(row, format)})`;

/** The colours of a daily map for which no threshold is chosen. */
function plainColours(network, variable, rows) {
  if (rows.some((row) => row.anomaly_sds != null)) {
    const scale = colourScale(network.kind === "lake" ? "warm" : "diverging", -2, 2, "Against normal for the season, in standard deviations", { label: String });
    return { name: "Anomaly", scale, value: (row) => row.anomaly_sds };
  }
  const note = soft("The colours show the forecast itself, and not how unusual it is: this run has no forecast by climatology, which gives the normal. List it under models in network.toml.");
  return isChance(variable)
    ? { name: "Forecast", note, scale: colourScale("sequential", 0, 1, "Chance", { label: percent }), value: (row) => row.mean }
    : { name: "Forecast", note, scale: spanning(rows.map((row) => row.median), variable.label), value: (row) => row.median };
}

async function daily(network, asked, names, variable) {
  const path = route(network.name), which = { variable: variable.name };
  const [reply, { exceedances }] = await Promise.all([get(`${path}/forecast`, { ...which, horizon: asked.horizon }).then(converted), get(`${path}/exceedance`, which)]);
  const rows = reply.forecasts.filter((row) => row.depth_m === reply.forecasts[0].depth_m), chances = new Map();
  for (const each of exceedances.filter((each) => each.threshold === asked.colour && each.daily.length >= reply.horizon)) {
    chances.set(each.station_id, Math.max(each.daily[reply.horizon - 1], chances.get(each.station_id) ?? 0));
  }
  const plain = plainColours(network, variable, rows);
  const { scale, value, note } = asked.colour
    ? { scale: colourScale("sequential", 0, 1, `Chance of ${asked.colour}`, { label: percent }), value: (row) => chances.get(row.station_id) } : plain;
  const thresholds = [...new Set(exceedances.map((each) => each.threshold))].map((name) => [name, `Chance of ${name}`]);
  return {
    reply, scale, note, heading: variable.label, listed: isChance(variable) ? "Chance" : null, carried: { variable: asked.variable },
    inputs: [
      slider("horizon", reply.horizon, reply.horizons, (days) => `${days} day${days > 1 ? "s" : ""} ahead: ${addDays(reply.reference_date, days)}`),
      select("Colour by", "colour", [["", plain.name], ...thresholds], asked.colour ?? ""),
    ],
    stations: stationsOf(rows.toSorted((a, b) => (value(b) ?? -Number.MAX_VALUE) - (value(a) ?? -Number.MAX_VALUE)), (row) => scale.colour(value(row)),
      (row) => (isChance(variable) ? chance(row.mean) : withInterval(row, reply.measure.format)) + (asked.colour ? `, ${chance(value(row)) ?? "unknown"}` : "")),
    ungauged: network.kind === "river" && (async (lat, lon) => {
      const made = converted(await get(`${path}/point`, { ...which, lat, lon, start: addDays(reply.reference_date, -30) }), { difference: true });
      const layout = { xaxis: axis(""), yaxis: axis(inUnit(`Departure from its mean ${variable.name}`, variable.unit)), shapes: [divider(reply.reference_date)] };
      return [made, plot(`${variable.title} at the place`, fan(made.forecasts, "valid_date"), layout)];
    }),
  };
}

async function flood(network, asked) {
  const path = route(network.name), reply = await get(`${path}/forecast`).then(converted);
  const scale = spanning(reply.forecasts.map((row) => row.median), `Median annual maximum, ${reply.unit}`);
  return {
    reply, scale, heading: `Next annual maximum, ${reply.unit}`, inputs: [],
    stations: stationsOf(reply.forecasts, (row) => scale.colour(row.median), withInterval),
    async ungauged(latitude, longitude) {
      const run = await get(`${path}/runs/${reply.run_id}`);
      const terms = Object.values(run.diagnostics[reply.model].coefficients ?? {}).flatMap(Object.keys).filter((term) => term !== "intercept");
      const names = [...new Set(terms.map((term) => term.replace(/^log(?:1p)?\((.*)\)$|^(.*)\^2$/, "$1$2")))];
      const form = controls(names.map((name) => numberInput(name, `d.${name}`, asked[`d.${name}`])));
      if (names.some((name) => !asked[`d.${name}`])) return [null, [h("p", {}, "Give the catchment's descriptors."), form]];
      const descriptors = Object.fromEntries(names.map((name) => [name, Number(asked[`d.${name}`])]));
      return get(`${path}/return-levels`, {}, { latitude, longitude, descriptors }).then(converted)
        .then((made) => [made, [form, returnLevelCards(made)]], (error) => [null, [form, failure(error)]]);
    },
  };
}

async function runoff(network, asked, names) {
  const path = route(network.name), reply = await get(`${path}/runoff`, { year: asked.year }).then(converted);
  const scale = spanning(reply.features.map((each) => each.properties.mean), quantity(reply));
  const extent = ({ geometry }) => {
    const xs = geometry.coordinates.flat(3).filter((_, k) => k % 2 === 0);
    return Math.max(...xs) - Math.min(...xs);
  };
  const next = reply.years.slice(-1).map((year) => [year + 1, `${year + 1} (to come)`]);
  return {
    reply, scale, heading: quantity(reply),
    inputs: [select("Year", "year", [["", "Long-term mean"], ...next, ...reply.years.toReversed()], asked.year ?? "")],
    // The largest first, so that a nested catchment lies on top of its parent.
    stations: reply.features.toSorted((a, b) => extent(b) - extent(a)).map(({ id, geometry, properties }) =>
      ({ id, name: names.get(id)?.name || id, geometry, colour: scale.colour(properties.mean), text: withInterval(properties) })),
    async ungauged(lat, lon) {
      const made = await get(`${path}/point`, { lat, lon }).then(converted), [row] = made.forecasts;
      return [made, h("p", { class: "coming" }, `${row.valid_date?.slice(0, 4) ?? "Long term"}: ${number(row.median)} ${made.unit} (90% within ${interval(row)})`)];
    },
  };
}

async function quality(network, asked) {
  const path = route(network.name), { variable, limit } = asked;
  const [reply, stations] = await Promise.all([get(`${path}/reaches`, { variable, limit }), get(`${path}/forecast`, { variable })])
    .then((both) => both.map((each) => converted(each)));
  const scale = limit ? colourScale("sequential", 0, 1, `Chance of passing ${reply.measure.text(Number(limit))}`, { label: percent })
    : spanning([...reply.features.map((each) => each.properties), ...stations.forecasts].map((row) => row.median), quantity(reply));
  return {
    reply, scale, heading: `${quantity(reply)}, ${reply.month.slice(0, 7)}`,
    inputs: [select("Variable", "variable", reply.variables, reply.variable), amountInput("Limit", "limit", limit, reply.measure)],
    beneath: reply.features.map(({ id, geometry, properties }) =>
      ({ geometry, colour: scale.colour(limit ? properties.probability : properties.median), title: `Reach ${id}: ${withInterval(properties)}` })),
    stations: stationsOf(stations.forecasts, (row) => (limit ? "#fff" : scale.colour(row.median)), withInterval),
    carried: { variable, limit },
    async ungauged(lat, lon) {
      const made = await get(`${path}/quality`, { lat, lon, variable, limit }).then(converted);
      return [made, qualityPlot(made, limit)];
    },
  };
}

/** The legend of what the colour scale does not explain. */
function keys(marks, courses) {
  const has = (kind) => courses.some((each) => each.properties.kind === kind);
  const key = (kind, text) => h("span", { class: `map-key ${kind}` }, text);
  return h("div", { class: "legend" },
    marks.some((mark) => mark.colour === NO_VALUE) && key("none", "No value"),
    has("reach") && key("reach", "The network's reaches"),
    has("link") && key("link", "Gauges on one river, joined straight"));
}

export async function mapTab(network, asked, variable) {
  const path = route(network.name);
  // Only a page with a map loads Leaflet.
  const [{ networkMap }, settings, listed, courses] = await Promise.all([
    import("../map/map.js"), get("v1/map"), get(`${path}/stations`, { limit: 10000 }), network.kind === "river" ? get(`${path}/courses`) : { features: [] },
  ]);
  const names = new Map(listed.features.map((feature) => [feature.id, { ...feature.properties, geometry: feature.geometry }]));
  const made = await { lake: daily, river: daily, flood, runoff, quality }[network.kind](network, asked, names, variable);
  const shown = new Set(made.stations.map((station) => station.id));
  const silent = [...names.values()].filter((each) => !shown.has(each.station_id))
    .map((each) => ({ id: each.station_id, name: labelled(each), geometry: each.geometry, colour: NO_VALUE, text: "no forecast" }));
  const stations = [...made.stations, ...silent].map((station) =>
    ({ ...station, river: names.get(station.id)?.river, title: `${station.name}: ${station.text}`, href: link(network.name, station.id, made.carried) }));
  const picked = made.ungauged && asked.lat && asked.lon ? [Number(asked.lon), Number(asked.lat)] : null;
  const placed = stations.filter((station) => station.geometry), unplaced = stations.length - placed.length;
  const marks = [...(made.beneath ?? []), ...(network.kind === "runoff" ? placed : placed.toReversed())];
  const drawn = networkMap(network.name, marks, {
    tiles: settings.tiles, courses: courses.features, picked: picked?.every(Number.isFinite) && picked, pick: made.ungauged && ((lon, lat) => choose({ lat, lon })),
  });
  const { box, towns, list } = stationSearch(stations, made.listed ?? "Median (90% interval)", drawn);
  let place = made.ungauged && marks.length > 0 && soft("Click any other place on the map for its forecast.");
  if (picked) {
    const [reply, content] = await made.ungauged(picked[1], picked[0]).catch((error) => [null, failure(error)]);
    const own = reply?.warnings.filter((text) => !made.reply.warnings.includes(text)) ?? [];
    place = card(`Ungauged place at ${picked[1]}, ${picked[0]}`, notice(own), content);
    place.dataset.reveal = true;
  }
  const absent = unplaced > 0 && soft(`Not on the map, for want of coordinates: ${unplaced} of the ${stations.length} stations in the list.`);
  const credit = settings.tiles ? settings.tiles_attribution : "Base map: Natural Earth. Its lines can be a kilometre or two out.";
  return [
    caveats(made.reply), controls(made.inputs, box), towns,
    marks.length
      ? h("div", { class: "beside" }, card(null, drawn, made.scale.legend, keys(marks, courses.features), made.note, absent, soft(credit)), card(made.heading, list))
      : card(made.heading, list, soft("There is no map, as no station has coordinates. Give latitude and longitude in the stations file.")),
    place,
  ];
}
