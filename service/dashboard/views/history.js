// Looking back: stepping through a station's earlier reference dates, live or reforecast.
import { choose, get, link, optional, place, route } from "../api.js";
import { controls, failure, h } from "../dom.js";
import { dayName } from "../sentences.js";
import { converted } from "../units.js";

/** The dates with a `live` forecast, and the others that were `reforecast`, each the newest first. */
async function datesOf(network, variable) {
  const path = route(network.name), which = { variable: variable.name };
  const [{ dates: live }, record] = await Promise.all([get(`${path}/reference-dates`, which), optional(`${path}/reforecasts`, which)]);
  const published = new Set(live);
  return { live, reforecast: (record?.dates ?? []).filter((day) => !published.has(day)), reforecastModel: record?.model };
}

/** A station's converted forecast of `day`, or else its latest. A reforecast has but one model. */
export function forecastOf(path, dates, day, { model, skill, ...more }) {
  const asked = dates.reforecast.includes(day) ? [`${path}/reforecast`, more] : [`${path}/forecast`, { model, skill, ...more }];
  return get(asked[0], { ...asked[1], reference_date: day }).then(converted);
}

function stepper(dates, day) {
  const remade = new Set(dates.reforecast), all = [...new Set([...dates.live, ...remade, day])].sort().reverse(), at = all.indexOf(day);
  const go = (to) => choose({ date: to === dates.live[0] ? null : to });
  // A button that is `disabled` would drop the keyboard's focus at the last step.
  const step = (id, text, to) => h("button", { id, "aria-disabled": !to && "true", click: () => to && go(to) }, text);
  const options = all.map((each) => h("option", { value: each, selected: each === day }, each, remade.has(each) && " (reforecast)", each === dates.live[0] && " (latest)"));
  return h("div", { class: "stepper" },
    step("earlier", "‹ Earlier", all[at + 1]),
    h("label", {}, "Forecast from data up to", h("select", { id: "date", change: (event) => go(event.target.value) }, options)),
    step("later", "Later ›", all[at - 1]));
}

function banner(network, id, day, remade) {
  const what = remade ? "A reforecast, not the current forecast." : "Not the current forecast.";
  const how = remade ? `It was made afterwards, from data up to ${dayName(day)} alone, and was never issued.`
    : `It is the one from data up to ${dayName(day)}, with that date's thresholds and what then happened.`;
  const latest = h("a", { href: link(network.name, id, { ...place().asked, date: null }) }, "Go to the latest");
  return h("div", { class: "notice past" }, h("p", {}, h("b", {}, what), ` ${how} `, latest));
}

/**
 * `view({ reply, dates, standing })` under the choice of dates, which stays on the page when the view fails.
 * `standing` is "past" for a date that was stepped back to, and otherwise "current" or "stale".
 */
export async function byDate(network, id, asked, variable, view) {
  const dates = await datesOf(network, variable), past = Boolean(asked.date) && asked.date !== dates.live[0];
  let known = false;
  const body = await forecastOf(route(network.name, id), dates, past ? asked.date : null, { variable: variable.name, model: asked.model, skill: true })
    .then((reply) => {
      known = true;
      return view({ reply, dates, standing: past ? "past" : reply.stale || variable.error ? "stale" : "current" });
    })
    .catch((error) => [failure(error), asked.model && h("p", {}, h("a", { href: link(network.name, id, { ...asked, model: null }) }, "Show the served model"))]);
  return [
    dates.live.length > 0 && controls(stepper(dates, asked.date || dates.live[0])),
    past && known && banner(network, id, asked.date, dates.reforecast.includes(asked.date)), body,
  ];
}
