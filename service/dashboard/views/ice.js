// A lake's ice: the chance of cover on each coming day, beside the days that are known.
import { get, optional, route } from "../api.js";
import { addDays, card, chance, controls, notice } from "../dom.js";
import { downloadButton, select } from "../inputs.js";
import { aboutModels } from "../models.js";
import { BLUE, INK, ORANGE, axis, column, divider, dots, line, plot } from "../plots.js";
import { dayName } from "../sentences.js";
import { judgedThresholds, meaningCard } from "./meaning.js";
import { numbersCard } from "./skill.js";

export async function iceStation(network, id, asked, variable, { reply, standing }) {
  const path = route(network.name, id), day = reply.reference_date, live = !reply.reforecast;
  const run = { variable: variable.name, model: reply.model, reference_date: day, version: reply.version };
  const rows = reply.forecasts, days = column(rows, "valid_date"), first = addDays(day, -30);
  const [usual, judged, { items: known }] = await Promise.all([
    live && optional(`${path}/forecast`, { ...run, model: "climatology" }), judgedThresholds(network, id, reply, asked),
    get(`${path}/observations`, { variable: variable.name, start: first, end: days.at(-1), limit: 200 }),
  ]);
  const traces = [
    { type: "bar", name: "Chance of cover", x: days, y: column(rows, "mean"), marker: { color: BLUE } },
    usual && line("Usual for the day", column(usual.forecasts, "valid_date"), column(usual.forecasts, "mean"), ORANGE, { dash: "dash" }),
    known.length > 0 && dots("Observed: covered or open", column(known, "date"), column(known, "value"), INK),
  ].filter(Boolean);
  const layout = {
    xaxis: axis("", { range: [first, addDays(days.at(-1), 1)] }), yaxis: axis("Chance of cover", { range: [-0.03, 1.03], tickformat: ".0%" }),
    shapes: [divider(`${day} 12:00`)], showlegend: true,
  };
  const current = standing === "current", on = (row) => `${chance(row.mean)} on ${dayName(row.valid_date, current)}`;
  const course = `The chance of ice cover ${current ? "is" : "was put at"} ${[...new Set([rows[0], rows.at(-1)])].map(on).join(", and ")}.`;
  return [
    meaningCard(network, variable, reply, judged, { standing, readings: known, course }),
    notice(reply.warnings),
    card(variable.title,
      live && controls(select("Model", "model", new Set([...variable.models, reply.model]), reply.model)),
      plot("Chance of ice cover by day", traces, layout), aboutModels(reply.model, live ? variable.models : []),
      live && controls(downloadButton("Download CSV", `${path}/forecast`, { ...run, format: "csv" }, `${network.name}-${id}-ice-${day}.csv`))),
    numbersCard("The numbers", reply, variable, { rows, readings: known, headers: ["Chance of cover"], cells: (row) => [chance(row.mean)] }),
  ];
}
