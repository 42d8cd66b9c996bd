// Every network at a glance.
import { get, link, optional, route } from "../api.js";
import { ago, card, h, interval, pill, soft, words } from "../dom.js";
import { described } from "../models.js";
import { converted, depthText } from "../units.js";
import { isDaily, several, troubles, variableNamed } from "../variables.js";

const ABOUT = {
  flood: "Return levels at gauged and ungauged sites.",
  runoff: "Annual runoff of catchments, past and future.",
  quality: "Monthly water quality along the streams.",
};
const STEPS = {
  pull: "fetching data", check: "checking the readings", simulate: "simulating", fit: "fitting the models", publish: "publishing",
};

/** How the first run of a network without a forecast is getting on. */
export function firstRun({ name, latest_run: run }) {
  if (!run) return `No run has been queued yet. A scheduler will queue one, or make one with: gaugecast run ${name}`;
  if (run.status === "failed") return `The run of ${run.reference_date} failed. ${run.error}`;
  const state = run.status === "queued" ? [pill("", "Queued"), "The first run is waiting for a worker."]
    : [pill("working", "Running"), `The first run is ${STEPS[run.step] ?? "under way"}.`];
  return [state, " This page refreshes by itself."];
}

export function alertPill({ status, current }) {
  const count = current.filter((each) => each.status === "alert").length;
  return {
    alert: pill("bad", `${count} alert${count === 1 ? "" : "s"}`),
    clear: pill("good", "No alerts"),
    unknown: pill("doubt", "Alerts unknown"),
    unwatched: pill("", "No alerts set up"),
  }[status];
}

async function coming(network) {
  if (!network.current_run) return [h("div", { class: "soft" }, "No forecast yet"), firstRun(network)];
  if (!isDaily(network)) return ABOUT[network.kind];
  const first = await get(`${route(network.name)}/forecast`);
  const { forecasts, unit, measure } = await get(`${route(network.name)}/forecast`, { horizon: Math.min(network.kind === "lake" ? 7 : 3, first.horizons) }).then(converted);
  const amount = (value) => h("b", {}, `${measure.format(value)} ${unit}`);
  const when = (row) => h("div", { class: "soft" }, `on ${row.valid_date}; 90% within ${interval(row, measure.format)}`);
  if (network.kind === "lake") {
    const [row] = forecasts;
    return [amount(row.median), ` at ${depthText(row.depth_m)}`, when(row)];
  }
  const top = forecasts.reduce((a, b) => (b.anomaly_sds > a.anomaly_sds ? b : a));
  const high = forecasts.filter((row) => row.anomaly_sds > 1).length;
  return [
    top.anomaly_sds != null && [h("b", {}, `${high} of ${forecasts.length} gauges`), " well above normal. Highest: "],
    h("a", { href: link(network.name, top.station_id) }, top.name || top.station_id),
    ", ", amount(top.median), when(top),
  ];
}

async function networkCard(network) {
  const { name, latest_run: run, current_run: current } = network;
  const [outlook, alerts] = await Promise.all([
    coming(network).catch((error) => error.message),
    isDaily(network) && optional(`${route(name)}/alerts`, { limit: 1 }),
  ]);
  // Where the default variable failed, the run's model is another variable's.
  const model = !network.variables[0].error && current?.default_model;
  const failing = network.sources.filter((source) => source.error);
  const facts = [
    isDaily(network) && ["Newest reading", network.newest_reading ? `${network.newest_reading}, ${ago(network.data_age_days)}` : "none"],
    ["Last run", run ? h("a", { href: link(name, null, { tab: "runs" }) }, `${run.reference_date}, ${run.status}`) : "none"],
    several(network) && ["Variables", network.variables.map((each, k) => [k > 0 && ", ", h("a", { href: link(name, null, { variable: each.name }) }, each.title)]).flat()],
    model && ["Model", [model, h("div", { class: "soft" }, described(model))]],
  ];
  return card(
    h("a", { href: link(name, network.kind === "lake" && current ? (await get(`${route(name)}/stations`)).features[0].id : null) }, network.title),
    soft(`${words(network.kind)} · ${network.stations} station${network.stations === 1 ? "" : "s"}`),
    alerts && h("a", { href: link(name, null, { tab: "alerts" }) }, alertPill(alerts)),
    current && (troubles(network).length ? troubles(network) : network.stale ? pill("doubt", "Out of date") : pill("good", "Up to date")),
    run?.status === "failed" && pill("bad", "Last run failed"),
    model && model !== network.default_model && pill("doubt", "Fallback model"),
    Object.entries(network.losses).filter(([code]) => !["fallback_model", "source_failed", "variable_failed"].includes(code))
      .map(([code, count]) => pill("doubt", `${words(code)}${count > 1 ? ` (${count})` : ""}`)),
    failing.map((source) => pill("doubt", `Source ${source.name.slice(0, 20)} failing`)),
    h("p", { class: "coming" }, current && several(network) && h("div", { class: "soft" }, variableNamed(network, network.variable).title), outlook),
    h("dl", {}, facts.filter(Boolean).map(([term, value]) => [h("dt", {}, term), h("dd", {}, value)])),
    soft(network.attribution),
  );
}

export async function overview(items) {
  const empty = card("No networks yet", h("p", {}, "Register one with ", h("code", {}, "gaugecast add"), ", or try ", h("code", {}, "gaugecast demo"), "."), soft("This page refreshes by itself."));
  const dailyFirst = items.toSorted((a, b) => isDaily(b) - isDaily(a));
  return [h("h1", {}, "Networks"), items.length ? h("div", { class: "cards" }, await Promise.all(dailyFirst.map(networkCard))) : empty];
}
