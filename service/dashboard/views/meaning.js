// What a station's forecast means: its course and its thresholds in sentences.
import { get, route } from "../api.js";
import { card, chance, h, pill, soft } from "../dom.js";
import { NOTABLE, SCALE_TEXT, dayName, firstBeyond, outcome, thresholdWords } from "../sentences.js";
import { several } from "../variables.js";

const OTHER_DEPTHS_SHOWN = 3;

/**
 * The `thresholds` that the run of `reply` judged with its served `model`, and for another model its `own`
 * chances of them. Those are worked out on request from today's settings, and know nothing of silent sensors.
 */
export async function judgedThresholds(network, id, reply, asked) {
  if (reply.reforecast) return { thresholds: [], own: [] };
  const path = `${route(network.name, id)}/exceedance`, run = { variable: reply.variable, reference_date: reply.reference_date, version: reply.version };
  const [served, { doubts }] = await Promise.all([
    // The served model may have left out a station that another has.
    get(path, run).catch((error) => (error.status === 404 ? { exceedances: [], fault: error.message } : Promise.reject(error))),
    get(`${route(network.name)}/attention`, { limit: 0 }),
  ]);
  const own = asked.model && served.model !== reply.model ? (await get(path, { ...run, model: reply.model })).exceedances : [];
  const doubt = (code) => doubts.find((each) => each.code === code)?.message;
  return { thresholds: served.exceedances, model: served.model, fault: served.fault, own, changed: doubt("thresholds_changed"), unjudged: doubt("reading_unjudged") };
}

/** `readings` are converted, of every depth, and reach to the forecast's last day. `course` is the sentence on its course. */
export function meaningCard(network, variable, reply, { thresholds, model, fault, own, changed, unjudged }, { standing, readings, depth = null, course }) {
  const day = reply.reference_date, here = (each) => each.depth_m == null || each.depth_m === depth;
  const fresh = (each) => standing !== "past" && !each.observed && firstBeyond(each, variable, readings, day);
  /** With what has been read since the run. Mixing has no value to hold a reading against. */
  function updated(each) {
    if (each.direction === "mixed" && standing !== "past") return { ...each, reason: each.reason ?? unjudged };
    const seen = fresh(each), doubt = seen?.flag && `it is flagged as ${seen.flag.replace("_", " ")}`;
    return seen ? { ...each, observed: { date: seen.date, value: variable.measure.metric(seen.value), doubt } } : each;
  }
  function said(stored) {
    const each = updated(stored);
    const other = own.find((x) => x.threshold === each.threshold && x.depth_m === each.depth_m && x.value === each.value && x.daily.length === each.daily.length);
    const became = standing === "past" && outcome(each, variable, readings, day);
    return h("li", {}, thresholdWords(each, network, day, standing), other?.probability != null && ` By ${reply.model} the chance is ${chance(other.probability)}.`,
      became && [" ", h("b", {}, became)]);
  }
  const elsewhere = thresholds.filter((each) => !here(each) && (each.status !== "clear" || each.probability >= NOTABLE || fresh(each)))
    .toSorted((a, b) => (b.status === "alert") - (a.status === "alert") || b.probability - a.probability);
  const left = elsewhere.length - OTHER_DEPTHS_SHOWN, shown = [...thresholds.filter(here), ...elsewhere.slice(0, OTHER_DEPTHS_SHOWN)];
  const none = reply.reforecast ? "A reforecast judges no thresholds."
    : fault ?? `No threshold ${standing === "past" ? "was" : "is"} set${several(network) ? " on this variable" : ""} ${thresholds.length ? "at this depth" : "here"}, so this is no all-clear.`;
  const flood = standing === "current" && reply.floods?.findLast((row) => row.probability >= NOTABLE);
  const passed = flood && { ...flood, threshold: `${flood.return_period}-year flood`, variable: variable.name, direction: "above", value: variable.measure.metric(flood.flow) };
  const outdated = `${variable.error ? `The last run has no forecast of this. ${variable.error} ` : ""}This one is from data up to ${dayName(day)}, and is no guide to today.`;
  const node = card(null,
    h("ul", {},
      standing === "stale" && h("li", {}, pill("doubt", "Out of date"), `There is no current forecast. ${outdated}`),
      standing !== "past" && changed && h("li", {}, pill("doubt", "Thresholds changed"), changed),
      shown.map(said), passed && h("li", {}, thresholdWords(passed, network, day, standing)), h("li", {}, course)),
    !thresholds.some(here) && h("p", {}, none),
    left > 0 && soft(`And ${left} more at other depths.`),
    shown.length > 0 && model !== reply.model && soft(`Thresholds are judged by ${model}, the model that is served.`),
    (shown.length > 0 || passed) && standing === "current" && soft(SCALE_TEXT));
  node.id = "meaning";
  return node;
}
