// What a forecast means, in words. Thresholds come as the API gives them, in metric units.
import { addDays, chance, interval, pill } from "./dom.js";
import { convertedText, depthText } from "./units.js";
import { isChance, several, variableNamed } from "./variables.js";

/** The least probability for each phrase. The bounds are those of the IPCC's scale of likelihood. */
const SCALE = [[0.9, "Very likely to"], [0.66, "Likely to"], [0.33, "About as likely as not to"], [0.1, "Could"], [0, "Unlikely to"]];
export const NOTABLE = 0.1;
export const SCALE_TEXT = "“Very likely” is 90% or more, “likely” 66% or more, “about as likely as not” 33% or more, “could” 10% or more, and “unlikely” less.";

/** A weekday alone is clear only in a `current` forecast, and within the six days after the reader's today. */
export function dayName(day, current) {
  const now = new Date(), ahead = (Date.parse(day) - Date.UTC(now.getFullYear(), now.getMonth(), now.getDate())) / 864e5;
  const part = (format) => new Date(day).toLocaleDateString("en-GB", { ...format, timeZone: "UTC" });
  if (!current) return part({ day: "numeric", month: "long", year: "numeric" });
  return part({ weekday: "long" }) + (ahead >= 1 && ahead <= 6 ? "" : ` ${part({ day: "numeric", month: "long" })}`);
}

export function rule(each, network) {
  const depth = each.depth_m == null ? "" : ` at ${depthText(each.depth_m)}`;
  const variable = variableNamed(network, each.variable), named = several(network) || variable.absent;
  if (isChance(variable)) return `${each.threshold}: ${each.direction === "above" ? variable.title : "Open water"}`;
  if (each.value == null) return named ? `${each.threshold}: ${variable.title}` : each.threshold;
  return `${each.threshold}: ${[named && variable.title, each.direction, variable.measure.text(each.value)].filter(Boolean).join(" ")}${depth}`;
}

/** Why a threshold gives no all-clear. The API's own sentence on an observed crossing has a bare metric number. */
export function reasonOf(each, network, name = (day) => day) {
  const seen = each.observed, variable = variableNamed(network, each.variable);
  if (seen?.value == null) return each.reason && convertedText(each.reason);
  const what = isChance(variable) ? `${each.direction === "above" ? "Ice" : "Open water"} was observed on ${name(seen.date)}.`
    : `The reading of ${name(seen.date)}${each.depth_m == null ? "" : ` at ${depthText(each.depth_m)}`}, ${variable.measure.text(seen.value)}, is ${each.direction} the threshold.`;
  return what + (seen.doubt ? ` It may be a sensor's fault, and the forecast leaves it out: ${seen.doubt}.` : "");
}

/** What crossing a threshold is, as a verb's phrase. */
function crossing(each, network) {
  const variable = variableNamed(network, each.variable), name = `“${each.threshold}”`;
  if (each.direction === "mixed") return `mix from top to bottom (${name})`;
  if (isChance(variable)) return `have ${each.direction === "above" ? "ice cover" : "open water"} (${name})`;
  const level = [each.value != null && variable.measure.text(each.value), each.depth_m != null && `at a depth of ${depthText(each.depth_m)}`].filter(Boolean).join(" ");
  return `${each.direction === "above" ? "pass" : "fall below"} ${name}${level && ` (${level})`}`;
}

function likelihood(each, what, name) {
  const [least, phrase] = SCALE.find(([bound]) => each.probability >= bound), { daily } = each;
  const total = `${chance(each.probability)} by ${name(daily.length - 1)}`;
  if (!least) return `${phrase} ${what}: ${total}.`;
  const reached = daily.findIndex((p) => p >= least), day = reached < 0 ? daily.indexOf(Math.max(...daily)) : reached;
  // Naming one day must not hide an earlier one that matters.
  const first = daily.findIndex((p) => p >= NOTABLE), sooner = first >= 0 && first < day ? ` It could be as soon as ${name(first)} (${chance(daily[first])}).` : "";
  if (reached < 0) return `${phrase} ${what}: ${total}. The likeliest day is ${name(day)} (${chance(daily[day])}).${sooner}`;
  return `${phrase} ${what} on ${name(day)}: ${chance(daily[day])} on that day${daily.length > 1 ? `, and ${total}` : ""}.${sooner}`;
}

/**
 * A threshold at one sensor, as a pill and sentences. `day` is the reference date, and `standing` is
 * "current", "stale" or "past". Only a current forecast without a reason for doubt may say "unlikely".
 */
export function thresholdWords(each, network, day, standing) {
  const current = standing === "current", named = (date) => dayName(date, current), name = (k) => named(addDays(day, k + 1));
  const what = crossing(each, network), why = reasonOf(each, network, named);
  const alert = each.observed ? (each.observed.doubt ? "Observed, in doubt" : "Observed") : each.status === "alert" && "Alert";
  const mark = alert ? (standing === "past" ? pill("", `${alert} then`) : pill("bad", alert)) : current && why && pill("doubt", "No all-clear");
  let outlook;
  if (each.probability == null) outlook = `It ${current ? "is" : "was"} not known whether it ${current ? "will" : "would"} ${what}.`;
  else if (!current) outlook = `This forecast gave a chance of ${chance(each.probability)} that it would ${what} by ${name(each.daily.length - 1)}.`;
  else if ((why || alert) && each.probability < NOTABLE) outlook = `The forecast alone gives a chance of ${chance(each.probability)} that it will ${what} by ${name(each.daily.length - 1)}.`;
  else outlook = likelihood(each, what, name);
  const whyFirst = each.observed || (each.probability != null && each.probability < NOTABLE);
  return [mark || null, (whyFirst ? [why, outlook] : [outlook, why]).filter(Boolean).join(" ")];
}

/** The first of converted `readings`, from the day `first` to `last`, that is beyond a threshold. */
export function firstBeyond(each, variable, readings, first, last = "9999") {
  const level = variable.measure.value(each.value);
  const beyond = (row) => level != null && (each.direction === "above" ? row.value > level : row.value < level);
  const found = readings.filter((row) => row.depth_m === each.depth_m && row.date >= first && row.date <= last && beyond(row));
  return found.toSorted((a, b) => Boolean(a.flag) - Boolean(b.flag) || a.date.localeCompare(b.date))[0];
}

/** What became of a threshold on the days that a forecast of `day` covered. */
export function outcome(each, variable, readings, day) {
  if (each.value == null || !each.daily.length) return null;
  const days = each.daily.length, last = addDays(day, days), found = firstBeyond(each, variable, readings, addDays(day, 1), last);
  if (found) return `It was crossed on ${dayName(found.date)}${found.flag ? ", by a reading that is flagged" : ""}.`;
  const read = readings.filter((row) => row.depth_m === each.depth_m && !row.flag && row.date > day && row.date <= last).length;
  if (read === days) return "It was not crossed.";
  return read ? `It was not crossed on the ${read} of those ${days} days that have a usable reading.` : "Those days have no usable reading.";
}

/** The median's course, from converted `rows`: its farthest move from the reading `start`, or else its highest. */
export function course(variable, rows, start, current) {
  const { format } = variable.measure;
  const far = (row) => (start == null ? row.median : Math.abs(row.median - start));
  const farthest = rows.reduce((a, b) => (far(b) > far(a) ? b : a)), highest = rows.reduce((a, b) => (b.median > a.median ? b : a));
  const amount = (value) => `${format(value)} ${variable.unit}`.trim(), name = (row) => dayName(row.valid_date, current);
  const reach = (row) => `${amount(row.median)} on ${name(row)} (90% within ${interval(row, format)})`;
  const expected = `${variable.title} ${current ? "is" : "was"} expected to`;
  if (start == null) return `${expected} be highest at ${reach(farthest)}.`;
  if (format(farthest.median) === format(start)) return `${expected} stay near ${reach(rows.at(-1)).replace(" on ", " until ")}.`;
  // A long fall must not hide a rise before it.
  const rises = format(highest.median) !== format(start) && highest.median > start;
  if (rises && highest !== farthest) return `${expected} go from ${amount(start)} to a high of ${reach(highest)} and a low of ${amount(farthest.median)} on ${name(farthest)}.`;
  return `${expected} ${rises ? "rise" : "fall"} from ${amount(start)} to ${reach(farthest)}.`;
}
