// A station of the kinds that are refitted: floods, runoff and water quality.
import { get, route } from "../api.js";
import { card, caveats, chance, controls, h, interval, number, percent, quantity, soft, table } from "../dom.js";
import { amountInput, downloadButton, numberInput, select } from "../inputs.js";
import { aboutModels } from "../models.js";
import { INK, RED, axis, column, divider, dots, fan, line, plot } from "../plots.js";
import { chosenUnits, converted, measure } from "../units.js";

const PERIODS = [1.1, 1.5, 2, 5, 10, 25, 50, 100, 200, 500, 1000];

function commonInputs(network, id, reply, parameters) {
  const asked = { ...parameters, model: reply.model, format: "csv" };
  return [
    select("Model", "model", network.models, reply.model),
    downloadButton("Download outlook", `${route(network.name, id)}/forecast`, asked, `${network.name}-${id}.csv`),
    chosenUnits() === "us" && soft("Files are in metric units."),
  ];
}

export function returnLevelCards(reply) {
  const flows = column(reply.annual_maxima, "flow").toSorted((a, b) => b - a), levels = reply.return_levels;
  // Gringorten's plotting positions.
  const observed = flows.map((flow, k) => ({ flow, period: (flows.length + 0.12) / (k + 0.56) })).filter((row) => row.period > 1.08);
  const traces = [...fan(levels, "period"), ...(flows.length ? [dots("Observed maxima", column(observed, "period"), column(observed, "flow"))] : [])];
  const trend = reply.trend_percent_per_decade;
  return h("div", { class: "beside" },
    card(`Return levels for ${reply.year}`,
      plot("Flow by return period", traces, { xaxis: axis("Return period, years", { type: "log", tickvals: [2, 5, 10, 25, 100, 1000] }), yaxis: axis(`Flow, ${reply.unit}`) }),
      trend.sd > 0 && soft(`Trend: ${number(trend.median)}% a decade (90% within ${interval(trend)}). Observed maxima are shown as they were.`)),
    card(`Flow, ${reply.unit}`, table(["Years", "Median", "90% interval"], levels.filter((row) => row.period >= 2).map((row) => [row.period, number(row.median), interval(row)]))));
}

export async function floodStation(network, id, { model, flow, year }) {
  const reply = await get(`${route(network.name, id)}/return-levels`, { model, flow, year, period: PERIODS }).then(converted), maxima = reply.annual_maxima;
  const bars = { type: "bar", x: column(maxima, "water_year"), y: column(maxima, "flow"), marker: { color: "#6b7a88" } };
  return [
    caveats(reply),
    controls(numberInput("Year", "year", reply.year), amountInput("Rarity of a flow", "flow", flow, reply.measure), commonInputs(network, id, reply)),
    aboutModels(reply.model, network.models),
    reply.return_periods.map((row) => h("p", { class: "coming" }, `${reply.measure.text(row.flow)} comes once in ${number(row.period)} years (90% within ${interval(row)}).`)),
    returnLevelCards(reply),
    maxima.length > 0 && card("Annual maxima", plot("Annual maxima", [bars], { xaxis: axis("Water year"), yaxis: axis(`Flow, ${reply.unit}`) })),
  ];
}

export async function runoffStation(network, id, { model }) {
  const reply = await get(`${route(network.name, id)}/runoff`, { model }).then(converted), years = reply.runoff.filter((row) => row.year != null);
  const traces = [...fan(years, "year"), dots("Observed", column(years, "year"), column(years, "observed"), INK, { size: 7 })];
  const volume = measure("million m³");
  const share = reply.climatic_share == null ? "" : ` In this network, ${percent(reply.climatic_share)} of the variance between places is climatic.`;
  return [
    caveats(reply), controls(commonInputs(network, id, reply)), aboutModels(reply.model, network.models), soft(`Area: ${measure("km²").text(reply.area_km2)}.${share}`),
    years.length > 0 && card("Annual runoff", plot("Runoff by year", traces,
      { xaxis: axis("Year", { tickformat: "d" }), yaxis: axis(quantity(reply)), shapes: [divider(years.at(-1).year - 0.5)] })),
    card(quantity(reply), table(["Year", "Median", "90% interval", "Observed", `Volume, ${volume.unit}`],
      reply.runoff.toReversed().map((row) => [row.year ?? "Long term", number(row.median), interval(row), number(row.observed), number(volume.value(row.volume_m3 / 1e6))]))),
  ];
}

export function qualityPlot(reply, limit) {
  const { months } = reply, sampled = (below) => months.filter((row) => row.observed != null && row.below_detection === below);
  const marks = [[false, "Observed", "circle"], [true, "Below detection", "triangle-down-open"]].filter(([below]) => sampled(below).length)
    .map(([below, name, symbol]) => dots(name, column(sampled(below), "month"), column(sampled(below), "observed"), INK, { symbol, size: 6 }));
  const bound = limit ? [line("Limit", [months[0].month, months.at(-1).month], Array(2).fill(reply.measure.value(Number(limit))), RED, { dash: "dash" })] : [];
  return plot("Water quality by month", [...fan(months, "month"), ...marks, ...bound],
    { xaxis: axis(""), yaxis: axis(quantity(reply)), shapes: [divider(months.at(-4).month)] });
}

export async function qualityStation(network, id, { model, variable, limit }) {
  const reply = await get(`${route(network.name, id)}/quality`, { model, variable, limit }).then(converted);
  return [
    caveats(reply),
    controls(select("Variable", "variable", reply.variables, reply.variable), amountInput("Limit", "limit", limit, reply.measure),
      commonInputs(network, id, reply, { variable })),
    aboutModels(reply.model, network.models),
    card(quantity(reply), qualityPlot(reply, limit), soft("A past month is predicted with the help of the other variables that were measured in it.")),
    card("The next three months", table(["Month", "Median", "90% interval", ...(limit ? [`Chance of passing ${reply.measure.text(Number(limit))}`] : [])],
      reply.months.slice(-3).map((row) => [row.month.slice(0, 7), number(row.median), interval(row), ...(limit ? [chance(row.probability)] : [])]))),
  ];
}
