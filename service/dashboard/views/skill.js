// How forecasts have fared: the live scores and, always apart from them, the reforecasts'.
import { get, route } from "../api.js";
import { card, controls, h, notice, number, percent, pill, soft, table } from "../dom.js";
import { select } from "../inputs.js";
import { aboutModels } from "../models.js";
import { BLUE, GREEN, ORANGE, RED, axis, column, line, plot } from "../plots.js";
import { converted } from "../units.js";
import { inUnit, isChance } from "../variables.js";

const BASELINES = [["persistence", ORANGE, "dash"], ["climatology", GREEN, "dot"], ["anomaly", RED, "dashdot"]];

/** `of` starts each card's title, so that no picture of it can be taken for the other kind of score. */
function scoreCards(of, items, model, variable) {
  const horizons = column(items, "horizon"), marked = (...given) => ({ ...line(...given), mode: "lines+markers" });
  const xaxis = () => axis("Days ahead", { dtick: horizons.length > 10 ? 5 : 1 });
  const baseline = ([name, colour, dash]) => marked(name, horizons, items.map((row) =>
    (row[`rmse_skill_${name}`] == null ? null : row.rmse / (1 - row[`rmse_skill_${name}`]))), colour, { dash });
  const coverage = (level, colour) => [
    marked(`${level}% interval`, horizons, column(items, `coverage_${level}`), colour),
    { ...line("Aim", horizons, horizons.map(() => level / 100), colour, { dash: "dot", width: 1 }), showlegend: false },
  ];
  return [
    h("div", { class: "pair" },
      card(`${of}: error against the baselines`, plot(`${of}: error by horizon`, [marked(model, horizons, column(items, "rmse")), ...BASELINES.map(baseline).filter(({ y }) => y.some((each) => each != null))],
        { xaxis: xaxis(), yaxis: axis(inUnit("RMSE", variable.unit), { rangemode: "tozero" }) })),
      card(`${of}: readings within the intervals`, plot(`${of}: coverage by horizon`, [...coverage(90, BLUE), ...coverage(50, ORANGE)],
        { xaxis: xaxis(), yaxis: axis("Share of readings", { range: [0, 1.03], tickformat: ".0%" }) }))),
    card(`${of}: scores`, table(
      ["Days ahead", "Cases", inUnit("RMSE", variable.unit), inUnit("CRPS", variable.unit), "In 90% interval", ...BASELINES.map(([name]) => `CRPS below ${name}`)],
      items.map((row) => [row.horizon, row.cases, number(row.rmse), number(row.crps), ...[row.coverage_90, ...BASELINES.map(([name]) => row[`crps_skill_${name}`])].map(percent)]))),
  ];
}

/** What a record of reforecasts covers, and how far it has got. */
function extent(record) {
  const made = record.dates_done > 0 ? `${record.dates_done} reference date${record.dates_done > 1 ? "s" : ""}, from ${record.first_date} to ${record.last_date}.` : "None has been made.";
  return `${made} ${{
    waiting: "They start after the first run.",
    working: `Still being made: ${record.dates_done + record.dates_failed} of ${record.dates_wanted} dates so far.`,
    failed: "Making them failed.",
    off: "They are switched off.",
  }[record.status] ?? ""}`.trim();
}

function reforecastSection(record, model, variable, shown) {
  return h("section", { id: "reforecast" },
    h("h2", { class: "part" }, "Reforecasts ", pill("remade", "Not live")),
    h("p", {}, `Past dates, forecast afterwards from no later data. They were never issued. ${extent(record)}`),
    notice(record.warnings.filter((text) => !shown.includes(text))),
    record.items.length > 0 && scoreCards("Reforecast", record.items, model, variable));
}

export async function skillTab(network, asked, variable) {
  const days = asked.days ?? 90;
  const { items, model, warnings, reforecast } = await get(`${route(network.name)}/skill`, { by: "horizon", variable: variable.name, model: asked.model, days }).then(converted);
  return [
    notice(warnings),
    controls(select("Model", "model", variable.models, model), select("Live scores of the last", "days", [30, 90, 365].map((n) => [n, `${n} days`]), days)),
    aboutModels(model, [...variable.models, ...BASELINES.map(([name]) => name)]),
    h("section", { id: "live" }, h("h2", { class: "part" }, "Live forecasts"),
      items.length ? scoreCards("Live", items, model, variable) : h("p", {}, "No scores yet. A forecast is scored once the days that it forecast have been observed.")),
    reforecast && reforecastSection(reforecast, model, variable, warnings),
  ];
}

/** A forecast's numbers, each day beside the model's past errors at that horizon, and beside what was then observed. */
export function numbersCard(title, reply, variable, { rows, headers, cells, readings }) {
  const [name, field] = isChance(variable) ? ["Brier score", "crps"] : ["RMSE", "rmse"], depth = rows[0].depth_m, record = reply.reforecast_skill;
  const scores = (header, items) => {
    const byHorizon = new Map(items.filter((row) => row.depth_m === depth).map((row) => [row.horizon, row[field]]));
    return [header, (row) => number(byHorizon.get(row.horizon))];
  };
  const seen = new Map(readings.filter((row) => row.date > reply.reference_date).map((row) =>
    [row.date, isChance(variable) ? (row.value ? "Covered" : "Open") : variable.measure.format(row.value) + (row.flag ? " (flagged)" : "")]));
  const live = Math.max(0, ...column(reply.skill?.filter((row) => row.depth_m === depth) ?? [], "cases"));
  const remade = record?.items.length > 0, more = [
    seen.size > 0 && ["Observed", (row) => seen.get(row.valid_date)],
    reply.skill && scores(`Live ${name}`, reply.skill), remade && scores(`Reforecast ${name}`, record.items),
  ].filter(Boolean);
  return card(title,
    h("div", { class: "short" }, table(["Day", ...headers, ...more.map(([header]) => header)], rows.map((row) => [row.valid_date, ...cells(row), ...more.map(([, cell]) => cell(row))]))),
    reply.skill && soft(`The ${name} is this model's past error here, that many days ahead. Live: ${live ? `at most ${live} forecast${live > 1 ? "s" : ""}` : "no forecast"} of the 90 days up to this one.`, remade && ` Reforecast: ${extent(record)}`),
    remade && record.warnings.filter((text) => !reply.warnings.includes(text)).map((text) => soft(text)));
}
