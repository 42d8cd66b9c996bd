// What leads a network's page: likely crossings, silent sensors, and every cause for doubt.
import { get, link, route } from "../api.js";
import { card, h, pill, soft } from "../dom.js";
import { SCALE_TEXT, dayName, thresholdWords } from "../sentences.js";
import { convertedText } from "../units.js";
import { isDaily, several, variableNamed } from "../variables.js";

const FEW = 5, MANY = 200;
const DOUBTS = {
  no_forecast: ["doubt", "No forecast"], stale: ["doubt", "Out of date"], run_failed: ["bad", "Run failed"],
  variable_failed: ["bad", "Forecast failed"], fallback_model: ["doubt", "Fallback model"], source_failed: ["bad", "Source failing"],
  no_thresholds: ["doubt", "No thresholds"], thresholds_changed: ["doubt", "Thresholds changed"], reading_unjudged: ["bad", "New crossing"],
  messages_failing: ["bad", "Messages failing"],
};
const counted = (count, one, many = `${one}s`) => `${count.toLocaleString("en-GB")} ${count === 1 ? one : many}`;

export async function attentionCard(network, asked) {
  const found = await get(`${route(network.name)}/attention`, { limit: asked.more ? MANY : FEW });
  const { crossings, unknown, silent, reference_date: day } = found;
  // The page of a network without a forecast says so at length.
  const doubts = found.doubts.filter(({ code }) => code !== "no_forecast");
  if (!doubts.length && !(day && isDaily(network))) return null;

  const standing = doubts.some(({ code }) => code === "stale") ? "stale" : "current";
  const station = (each) => [
    h("a", { href: link(network.name, each.station_id, { depth: each.depth_m, variable: several(network) ? each.variable : null }) }, each.name || each.station_id),
    several(network) && ` (${variableNamed(network, each.variable).title})`, ": ",
  ];
  function threshold(each) {
    const [mark, text] = thresholdWords(each, network, day, standing);
    return [mark, station(each), text];
  }
  function listed(key, { items, total }, item) {
    const more = h("a", { id: `more-${key}`, href: link(network.name, null, { ...asked, more: asked.more ? null : key }) },
      asked.more ? "Show fewer" : `Show ${total > MANY ? `the first ${MANY}` : "all"}`);
    const left = total > items.length && `And ${counted(total - items.length, "more", "more")}. `;
    return [h("ul", {}, items.map((each) => h("li", {}, item(each)))), total > FEW && soft(left, more)];
  }
  const folded = (key, title, list, item) => list.total > 0
    && h("details", { open: asked.more === key || list.total <= 2 }, h("summary", { id: `fold-${key}` }, pill("doubt", title)), listed(key, list, item));

  let quiet;
  if (found.stations_judged && !crossings.total) {
    const where = found.stations_judged < network.stations ? ` ${counted(network.stations - found.stations_judged, "station has", "stations have")} no threshold.` : "";
    const sure = doubts.every(({ code }) => code === "messages_failing") && !unknown.total && !silent.total;
    quiet = sure ? `Every threshold is unlikely to be crossed, by the forecast from data up to ${dayName(day, true)}.${where}`
      : `There is no all-clear.${standing === "current" ? ` No chance of crossing that could be worked out reaches 10%.${where}` : ""}`;
  }
  const node = card("Needs attention",
    doubts.length > 0 && h("ul", {}, doubts.map(({ code, message }) => h("li", {}, pill(...DOUBTS[code]), message))),
    quiet && h("p", {}, quiet), crossings.total > 0 && listed("crossings", crossings, threshold),
    folded("silent", counted(silent.total, "silent sensor"), silent, (each) => [station(each), convertedText(each.message)]),
    folded("unknown", `${counted(unknown.total, "threshold")} unknown`, unknown, threshold),
    crossings.total > 0 && standing === "current" && soft(SCALE_TEXT));
  node.id = "attention";
  return node;
}
