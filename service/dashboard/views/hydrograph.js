// A station's charts through time: the hydrograph under its rain, and earlier forecasts. All numbers come converted.
import { optional } from "../api.js";
import { addDays, card, h, number, soft } from "../dom.js";
import { GREEN, INK, PURPLE, RED, axis, band, column, divider, dots, fan, line, plain, plot } from "../plots.js";
import { converted } from "../units.js";
import { forecastOf } from "./history.js";

const DAYS_BACK = [1, 2, 4, 7, 14, 21];
/** A flood far above everything else would flatten the chart. It is drawn if it is within this multiple of the rest. */
const FLOOD_HEADROOM = 2;

/** A line that breaks where a day has no sound reading. `others` are values that the chart shows anyway. */
function observedTraces(readings, first, last, others = []) {
  const sound = new Map(readings.filter((row) => !row.flag).map((row) => [row.date, row.value])), days = [];
  for (let day = first; day <= last; day = addDays(day, 1)) days.push(day);
  const flagged = readings.filter((row) => row.flag), values = [...sound.values(), ...others];
  // A false 90 m would flatten the chart, so a flagged reading is drawn at its edge, beyond any threshold that it passed.
  const [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [-Infinity, Infinity], margin = (high - low) / 5;
  const marks = dots("Flagged", column(flagged, "date"), flagged.map((row) => Math.min(Math.max(row.value, low - margin), high + margin)), RED, { symbol: "x", size: 9 });
  return [
    { ...line("Observed", days, days.map((day) => sound.get(day) ?? null), INK, { width: 1.5 }), mode: "lines+markers", marker: { size: 3, color: INK } },
    ...(flagged.length ? [{ ...marks, text: flagged.map((row) => `${number(row.value)} (${row.flag})`), hoverinfo: "x+text" }] : []),
  ];
}

/** The rain that the forecast `reply` rests on, and what `fell` on its days by the first run that saw them all. */
export async function rainOf(path, reply, dates) {
  const on = (day, version) => optional(`${path}/rain`, { variable: reply.variable, reference_date: day, version }).then(converted);
  const day = reply.reference_date, end = reply.forecasts.at(-1).valid_date;
  const seenBy = dates.live.findLast((each) => each >= end) ?? dates.live[0];
  const [taken, later] = await Promise.all([reply.reforecast ? null : on(day, reply.version), seenBy > day ? on(seenBy) : null]);
  const fell = later?.rain.filter((row) => row.horizon <= 0 && row.valid_date > day && row.valid_date <= end) ?? [];
  return taken && { ...taken, fell };
}

/** Bars in a strip of their own above the hydrograph, hanging from the top as hydrologists draw them. */
function rainStrip(found) {
  if (!found?.rain.length) return { traces: [], layout: {} };
  const { rain, fell, unit } = found, ahead = rain.filter((row) => row.horizon > 0);
  const bars = (name, rows, color, more = {}) => (rows.length ? [{
    type: "bar", name, yaxis: "y2", x: column(rows, "valid_date"), y: column(rows, "mean"), marker: { color },
    hovertemplate: `%{x}: %{y:.${unit === "mm" ? 1 : 2}f} ${unit}<extra></extra>`, ...more,
  }] : []);
  const interval90 = { array: ahead.map((row) => row.upper - row.mean), arrayminus: ahead.map((row) => row.mean - row.lower), color: GREEN, thickness: 1, width: 0 };
  return {
    traces: [
      ...bars("Rain", rain.filter((row) => row.horizon <= 0), GREEN), ...bars("Forecast rain", ahead, `${GREEN}59`, { error_y: interval90 }),
      ...(fell.length ? [{ ...dots("Rain that then fell", column(fell, "valid_date"), column(fell, "mean"), INK, { symbol: "diamond", size: 6 }), yaxis: "y2" }] : []),
    ],
    layout: { barmode: "overlay", yaxis2: axis(`Rain, ${unit}`, { domain: [0.76, 1], autorange: "reversed", rangemode: "tozero" }) },
  };
}

/**
 * `rows` and `half` are the forecast with its 90% and 50% intervals, `levels` the thresholds as [name, value],
 * and `floods` the return levels, which are all drawn if `everyFlood`. Returns the `chart` and the floods `above` it.
 */
export function hydrograph({ variable, day, first, readings, rows, half, levels, floods, everyFlood, rain, reforecast }) {
  const end = rows.at(-1).valid_date, sound = readings.filter((row) => !row.flag), values = levels.map(([, value]) => value);
  const start = sound.filter((row) => row.date === day).map(({ value }) => ({ valid_date: day, median: value, lower: value, upper: value }));
  const top = Math.max(...column(sound, "value"), ...column(rows, "upper"), ...values);
  const drawn = floods.filter((row) => everyFlood || row.flow <= FLOOD_HEADROOM * top), strip = rainStrip(rain);
  const level = (name, value, ...style) => line(name, [first, end], [value, value], ...style);
  const traces = [
    ...observedTraces(readings, first, end, values), ...fan([...start, ...rows], "valid_date", reforecast ? "Reforecast" : "Forecast"),
    band("50% interval", [...start, ...half], "valid_date", 0.25),
    ...levels.map(([name, value]) => ({ ...level(name, value, RED, { dash: "dash", width: 1.5 }), showlegend: false })),
    ...drawn.map((row) => ({ ...level(`${row.return_period}-year flood`, row.flow, PURPLE, { dash: "dot", width: 1.5 }), showlegend: false })),
    ...strip.traces,
  ];
  // Each kind of line has its own column of labels, since a threshold may be a return level.
  const label = (text, y, color, x) => ({
    text: plain(text), xref: "paper", x, y, xanchor: "left", yanchor: "bottom", yshift: -2, showarrow: false, font: { size: 11, color },
  });
  const annotations = [...levels.map(([name, value]) => label(name, value, "#a34700", 0.02)), ...drawn.map((row) => label(`${row.return_period}-year flood`, row.flow, PURPLE, 0.38))];
  const chart = plot("Observations and forecast; the table below has the numbers", traces,
    { xaxis: axis(""), yaxis: axis(variable.label, { domain: [0, strip.traces.length ? 0.72 : 1] }), shapes: [divider(day)], annotations, ...strip.layout });
  chart.classList.toggle("tall", strip.traces.length > 0);
  return { chart, above: floods.filter((row) => !drawn.includes(row)) };
}

export async function earlierCard(path, dates, reply, variable, depth, readings) {
  const title = "Earlier forecasts against what happened", end = addDays(reply.reference_date, 2);
  const had = new Set([...dates.live, ...(reply.model === dates.reforecastModel ? dates.reforecast : [])]);
  const days = DAYS_BACK.map((back) => addDays(reply.reference_date, -back)).filter((day) => had.has(day));
  // A run may lack this model, or this station.
  const asked = days.map((day) => forecastOf(path, dates, day, { variable: variable.name, model: reply.model }).catch((error) => (error.status === 404 ? null : Promise.reject(error))));
  const earlier = (await Promise.all(asked)).filter(Boolean);
  if (!earlier.length) return card(title, h("p", {}, "There are no earlier forecasts yet."));
  const traces = earlier.flatMap((each) => {
    const rows = each.forecasts.filter((row) => row.depth_m === depth && row.valid_date <= end), name = each.reforecast ? "Reforecasts" : "Earlier forecasts";
    const median = line(name, column(rows, "valid_date"), column(rows, "median"), ...(each.reforecast ? [PURPLE, { dash: "dash" }] : []));
    const about = { legendgroup: name, text: `${each.reforecast ? "reforecast " : ""}of ${each.reference_date}`, opacity: 0.75 };
    return [
      { ...median, ...about, showlegend: each === earlier.find((other) => other.reforecast === each.reforecast) },
      { ...band("90% interval", rows, "valid_date"), ...about, showlegend: false, ...(each.reforecast && { fillcolor: `${PURPLE}22` }) },
    ];
  });
  const first = addDays(earlier.at(-1).reference_date, -7), observed = observedTraces(readings.filter((row) => row.date >= first && row.date <= end), first, end);
  return card(title, plot("Earlier forecasts", [...traces, ...observed], { xaxis: axis(""), yaxis: axis(variable.label) }),
    soft("Medians with 90% intervals.", earlier.some((each) => each.reforecast) && " A reforecast was made afterwards, from no later data, and was never issued."));
}
