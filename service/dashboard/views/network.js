// A network's tabs, and those of them that are tables: alerts and runs.
import { get, link, route } from "../api.js";
import { card, chance, failure, h, notice, pill, table } from "../dom.js";
import { aboutModels } from "../models.js";
import { reasonOf, rule } from "../sentences.js";
import { convertedText } from "../units.js";
import { byVariable, isDaily, several, troubles } from "../variables.js";
import { attentionCard } from "./attention.js";
import { mapTab } from "./maps.js";
import { alertPill, firstRun } from "./overview.js";
import { skillTab } from "./skill.js";

/** A threshold's state at one sensor, and why. */
function verdict(each, network) {
  const reason = reasonOf(each, network);
  if (each.event === "ended") return [pill(each.status === "clear" ? "good" : "", "Ended"), reason];
  if (each.observed) return [pill("bad", each.observed.doubt ? "Observed, in doubt" : "Observed"), reason];
  if (each.reason && each.status !== "alert") return [pill("doubt", "Unknown"), reason];
  return [pill(each.status === "alert" ? "bad" : "", `${chance(each.probability)} likely`), reason];
}

async function alertsTab(network) {
  const state = await get(`${route(network.name)}/alerts`, { limit: 200 });
  const cells = (each) => [
    h("a", { href: link(network.name, each.station_id, { depth: each.depth_m, variable: several(network) ? each.variable : null }) }, each.station_id),
    rule(each, network), verdict(each, network),
  ];
  const sent = (each) => (each.sent_at ? "Sent" : each.error ? `Not sent after ${each.attempts} tries. ${each.error}` : null);
  return [
    card("Now", h("p", {}, alertPill(state), troubles(network), state.reason), state.current.length > 0 && table(["Station", "Threshold", "State"], state.current.map(cells))),
    state.recipients && card("Messages", state.recipients.length
      ? table(["To", "Last sent", "Fault"], state.recipients.map((each) => [each.label, each.sent_at && `${new Date(each.sent_at).toISOString().slice(0, 16).replace("T", " ")} UTC`, each.error]))
      : h("p", {}, "Nobody gets mail or chat messages. Set GAUGECAST_NOTIFY.")),
    card("History", state.items.length
      ? table(["Forecast of", "Station", "Threshold", "State", "Webhook"], state.items.map((each) => [each.reference_date, ...cells(each), sent(each)]))
      : h("p", {}, "No alert has been raised.")),
  ];
}

function happened(run) {
  const flagged = Object.entries(run.steps.check?.flagged ?? {}).map(([reason, count]) => `${count} ${reason.replace("_", " ")}`);
  const chains = Object.entries(run.diagnostics).filter(([, found]) => found.r_hat);
  const texts = [
    run.error && `${run.status === "failed" ? "It failed" : "It was interrupted"} at the step "${run.step}". ${run.error}`,
    run.default_model && `${run.default_model} is served.`,
    ...run.warnings.map(convertedText),
    ...Object.entries(run.failed_variables).filter(([, why]) => !run.warnings.some((text) => text.includes(why)))
      .map(([variable, why]) => `There is no forecast of ${variable}. ${why}`),
    ...Object.entries(run.steps.fit?.failures ?? {}).map(([model, why]) => `${model} gave no forecast. ${why}`),
    flagged.length > 0 && `Readings flagged in the record: ${flagged.join(", ")}.`,
    ...chains.map(([model, found]) => `The chains of ${model} ${found.r_hat <= 1.01 ? "agree" : "nearly agree"} (R-hat ${found.r_hat.toFixed(3)}).`),
  ];
  const details = h("details", {}, h("summary", {}, "Diagnostics"), h("pre", {}, JSON.stringify({ steps: run.steps, models: run.diagnostics }, null, 1)));
  return [texts.filter(Boolean).join(" "), details];
}

async function runsTab(network) {
  const { items } = await get(`${route(network.name)}/runs`, { limit: 60 });
  const rows = items.map((run) => [
    run.reference_date + (run.version > 1 ? `, version ${run.version}` : ""),
    pill({ published: "good", failed: "bad" }[run.status] ?? "", run.status),
    run.finished_at && run.started_at && `${Math.round((Date.parse(run.finished_at) - Date.parse(run.started_at)) / 1000)} s`,
    happened(run),
  ]);
  return [
    notice(network.sources.filter((source) => source.error).map((source) => `The source ${source.name} is failing. ${source.error}`)),
    card(null, rows.length ? table(["Reference date", "Outcome", "Took", "What happened"], rows) : h("p", {}, "There has been no run yet.")),
    aboutModels(network.default_model, [...network.variables.flatMap((each) => each.models), ...items.map((run) => run.default_model).filter(Boolean)]),
  ];
}

export async function networkView(network, asked) {
  const tabs = { map: mapTab, ...(isDaily(network) && { skill: skillTab, alerts: alertsTab }), runs: runsTab };
  const chosen = Object.hasOwn(tabs, asked.tab) ? asked.tab : "map";
  const links = Object.keys(tabs).map((tab) =>
    h("a", { id: `tab-${tab}`, href: link(network.name, null, { tab, variable: asked.variable }), "aria-current": tab === chosen && "page" }, tab[0].toUpperCase() + tab.slice(1)));
  const empty = card("No forecast yet", h("p", { role: "status" }, firstRun(network)));
  const view = (variable) => tabs[chosen](network, asked, variable), ofOneVariable = isDaily(network) && ["map", "skill"].includes(chosen);
  const [attention, body] = await Promise.all([
    chosen === "map" && attentionCard(network, asked).catch((error) => failure(new Error(`What needs attention is not known. ${error.message}`))),
    chosen === "map" && !network.current_run ? empty : (ofOneVariable ? byVariable(network, asked, view) : view()).catch(failure),
  ]);
  return [h("nav", { class: "tabs" }, links), attention, body];
}
