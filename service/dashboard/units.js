// Metric or US customary units. The API and the address are always metric; only what is shown converts.
import { keptUnits, place } from "./api.js";
import { number, unit } from "./dom.js";

// The international foot and inch, which are exact by definition.
const FOOT_M = 0.3048, INCH_M = 0.0254, MILE_KM = 1.609344, ACRE_FT2 = 43560;
/** By metric unit: the US unit, and the factor and offset that lead to it. */
const US = new Map([
  ["m", ["ft", 1 / FOOT_M]],
  ["cm", ["in", 0.01 / INCH_M]],
  ["mm", ["in", 0.001 / INCH_M]],
  ["m/year", ["in/year", 1 / INCH_M]],
  ["m³/s", ["ft³/s", 1 / FOOT_M ** 3]],
  ["°C", ["°F", 1.8, 32]],
  ["km²", ["mi²", 1 / MILE_KM ** 2]],
  ["million m³", ["thousand acre-feet", 1000 / (ACRE_FT2 * FOOT_M ** 3)]],
]);

/** The address decides, and then this browser's last choice. */
export const chosenUnits = () => ((place().asked.units ?? keptUnits()) === "us" ? "us" : "metric");

/** How to show numbers that the API gives in `name`. A `difference`, such as an RMSE, takes no offset. */
export function measure(name) {
  const [shown, factor, offset = 0] = (chosenUnits() === "us" && US.get(unit(name))) || [unit(name), 1];
  const value = (metric) => (metric == null ? metric : metric * factor + offset);
  // A level above a distant datum, such as 312.46 m, matters to the centimetre all the same.
  const format = (each) => (name === "m" && Math.abs(each) >= 10 ? each.toFixed(2) : number(each));
  return {
    unit: shown,
    format,
    value,
    difference: (metric) => (metric == null ? metric : metric * factor),
    metric: (given) => (given - offset) / factor,
    text: (metric) => `${format(value(metric))} ${shown}`.trim(),
  };
}

/** A depth is a sensor's name as much as a number, so replies keep it in metres. */
export const depthValue = (metres) => (chosenUnits() === "us" ? Number((metres / FOOT_M).toFixed(1)) : metres);
export const depthText = (metres) => `${depthValue(metres)} ${measure("m").unit}`;

/** One of the service's sentences, with the depths of the sensors that it names converted. */
export const convertedText = (text) => text.replace(/ at (\d[\d.]*(?:, \d[\d.]*)*) m(?=[ ,;:.]|$)/g,
  (_, depths) => ` at ${depths.split(", ").map((each) => depthValue(Number(each))).join(", ")} ${measure("m").unit}`);

const VALUES = ["mean", "median", "lower", "upper", "value", "flow", "observed"], DIFFERENCES = ["sd", "anomaly", "rmse", "crps"];
/** The fields of replies that lead to numbers in the reply's `unit`. */
const PARTS = [
  "forecasts", "rain", "floods", "exceedances", "observed", "items", "skill", "reforecast", "reforecast_skill",
  "return_levels", "annual_maxima", "runoff", "months", "features", "properties",
];

/**
 * A copy of a reply in the chosen units, with its `unit` changed and its `measure` added. Null stays null.
 * With `difference`, all its numbers are departures.
 */
export function converted(reply, { difference = false } = {}) {
  if (!reply) return reply;
  const how = measure(reply.unit);
  function walk(part) {
    if (Array.isArray(part)) return part.map(walk);
    return Object.fromEntries(Object.entries(part).map(([name, held]) => {
      if (held && typeof held === "object") return [name, PARTS.includes(name) ? walk(held) : held];
      if (VALUES.includes(name) && !difference) return [name, how.value(held)];
      return [name, VALUES.includes(name) || DIFFERENCES.includes(name) ? how.difference(held) : held];
    }));
  }
  const copy = how.unit === unit(reply.unit) ? reply : walk(reply);
  return { ...copy, unit: how.unit, measure: how, ...(reply.warnings && { warnings: reply.warnings.map(convertedText) }) };
}
