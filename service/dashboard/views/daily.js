// A river gauge or a lake: what happened, what is coming, and how earlier forecasts fared.
import { get, link, route } from "../api.js";
import { addDays, card, chance, controls, h, interval, notice, number, soft, table } from "../dom.js";
import { downloadButton, select } from "../inputs.js";
import { aboutModels } from "../models.js";
import { BLUE, GREEN, ORANGE, axis, band, column, divider, line, plain, plot } from "../plots.js";
import { course } from "../sentences.js";
import { chosenUnits, converted, depthText, depthValue, measure } from "../units.js";
import { byVariable, isChance, several } from "../variables.js";
import { byDate, forecastOf } from "./history.js";
import { earlierCard, hydrograph, rainOf } from "./hydrograph.js";
import { iceStation } from "./ice.js";
import { judgedThresholds, meaningCard } from "./meaning.js";
import { numbersCard } from "./skill.js";

function lakeCards(reply, variable, readings, mixing) {
  const depths = [...new Set(column(reply.forecasts, "depth_m"))], day = reply.reference_date, length = measure("m").unit;
  const cells = new Map([
    ...readings.filter((row) => !row.flag && row.date <= day).map((row) => [`${row.date} ${row.depth_m}`, row.value]),
    ...reply.forecasts.map((row) => [`${row.valid_date} ${row.depth_m}`, row.median]),
  ]);
  const last = reply.forecasts.at(-1).horizon, days = Array.from({ length: 61 + last }, (_, k) => addDays(day, k - 60));
  const heat = {
    type: "heatmap", x: days, y: depths.map(depthValue), z: depths.map((depth) => days.map((date) => cells.get(`${date} ${depth}`) ?? null)),
    colorscale: "Viridis", colorbar: { title: { text: plain(variable.unit) }, thickness: 12 },
    meta: plain(variable.unit), hovertemplate: `%{x}, %{y} ${length}: %{z:.3r} %{meta}<extra></extra>`,
  };
  const depthAxis = () => axis(`Depth, ${length}`, { autorange: "reversed" }), today = divider(`${day} 12:00`);
  const profiles = [...new Set([1, Math.min(7, last), last])].flatMap((horizon, k) => {
    const rows = reply.forecasts.filter((row) => row.horizon === horizon).map((row) => ({ ...row, depth: depthValue(row.depth_m) })), colour = [BLUE, ORANGE, GREEN][k];
    return [
      { ...band("", rows, "depth", 0, true), fillcolor: `${colour}26`, showlegend: false },
      line(`Day ${horizon}`, column(rows, "median"), column(rows, "depth"), colour, { dash: ["solid", "dash", "dot"][k] }),
    ];
  });
  const mixed = mixing?.daily.length > 0 && card("Chance that the water column is mixed",
    plot("Chance of mixing by day", [{ type: "bar", x: mixing.daily.map((_, k) => addDays(day, k + 1)), y: mixing.daily, marker: { color: BLUE } }],
      { xaxis: axis(""), yaxis: axis("Probability", { range: [0, 1.02], tickformat: ".0%" }) }),
    soft(`${chance(mixing.probability)} at some time by ${addDays(day, mixing.daily.length)}.`));
  return [
    card(`${variable.title} by depth: observed, then forecast`,
      plot(`${variable.title} by depth and day`, [heat], { xaxis: axis(""), yaxis: depthAxis(), shapes: [{ ...today, line: { color: "#fff", width: 2 } }] })),
    h("div", { class: "pair" }, card("Profiles with 90% intervals", plot("Forecast profiles", profiles, { xaxis: axis(variable.label), yaxis: depthAxis() })), mixed),
  ];
}

const floodCard = ({ floods }, variable, end) => card(`Chance of a flood by ${end}`,
  h("div", { class: "short" }, table(["Flood", `Flow, ${variable.unit}`, "90% interval", "Chance"],
    floods.map((row) => [`${row.return_period}-year`, number(row.flow), interval(row), chance(row.probability)]))),
  soft(floods[0].flood_network ? `From the flood network ${floods[0].flood_network}.` : "From this gauge's own annual maxima."));

function downloads(path, run, file) {
  return controls(
    downloadButton("Download CSV", `${path}/forecast`, { ...run, format: "csv" }, `${file}.csv`),
    downloadButton("netCDF", `${path}/forecast`, { ...run, format: "netcdf" }, `${file}.nc`),
    downloadButton("Sample paths", `${path}/paths`, { ...run, format: "csv" }, `${file}-paths.csv`),
    chosenUnits() === "us" && soft("Files are in metric units."));
}

export async function dailyStation(network, id, asked) {
  const tabs = ["Skill", "Alerts", "Runs"].map((tab, k) => [k > 0 && " · ", h("a", { href: link(network.name, null, { tab: tab.toLowerCase(), variable: asked.variable }) }, tab)]);
  const view = (variable) => byDate(network, id, asked, variable, (shown) => (isChance(variable) ? iceStation : series)(network, id, asked, variable, shown));
  return [soft(tabs), await byVariable(network, asked, view)];
}

async function series(network, id, asked, variable, { reply, dates, standing }) {
  const path = route(network.name, id), day = reply.reference_date, lake = network.kind === "lake", live = !reply.reforecast;
  // Naming the run keeps the page to one forecast, even if another is published while it loads.
  const run = { variable: variable.name, model: reply.model, reference_date: day, version: reply.version };
  const depths = [...new Set(column(reply.forecasts, "depth_m"))];
  const depth = depths.find((each) => String(each) === asked.depth) ?? depths[0], here = (row) => row.depth_m === depth;
  const rows = reply.forecasts.filter(here), first = addDays(day, lake ? -60 : -30);
  const [half, { items: everything }, judged, rain, mixing] = await Promise.all([
    forecastOf(path, dates, day, { ...run, level: 0.5 }),
    get(`${path}/observations`, { variable: variable.name, start: first, end: rows.at(-1).valid_date, limit: 10000 }).then(converted),
    judgedThresholds(network, id, reply, asked),
    lake ? null : rainOf(path, reply, dates),
    lake && live && variable.name === "temperature" ? get(`${path}/exceedance`, { ...run, mixed: true }).then(({ exceedances }) => exceedances[0]) : null,
  ]);
  const readings = everything.filter(here), floods = reply.floods ?? [];
  const levels = judged.thresholds.filter((each) => here(each) && each.value != null).map((each) => [each.threshold, variable.measure.value(each.value)]);
  const { chart, above } = hydrograph({
    variable, day, first, readings, rows, half: half.forecasts.filter(here), levels, floods, everyFlood: asked.floods === "all", rain, reforecast: !live,
  });
  const title = lake ? `${variable.title} at ${depthText(depth)}` : variable.title;
  const said = course({ ...variable, title }, rows, readings.find((row) => row.date === day && !row.flag)?.value, standing === "current");
  return [
    meaningCard(network, variable, reply, judged, { standing, readings: everything, depth, course: said }),
    notice(reply.warnings),
    card(title,
      controls(
        lake && select("Depth", "depth", depths.map((each) => [each, depthText(each)]), depth),
        live && select("Model", "model", new Set([...variable.models, reply.model]), reply.model),
        floods.length > 0 && select("Return levels", "floods", [["", "Near the forecast"], ["all", "All"]], asked.floods ?? "")),
      chart,
      above.length > 0 && soft(`Above the chart: the floods of ${column(above, "return_period").join(", ")} years.`),
      aboutModels(reply.model, live ? variable.models : []),
      live && downloads(path, run, [network.name, id, ...(several(network) ? [variable.name] : []), day].join("-"))),
    floods.length > 0 && floodCard(reply, variable, rows.at(-1).valid_date),
    lake && (mixing || depths.length > 1) && lakeCards(reply, variable, everything, mixing),
    h("div", { class: "pair" },
      await earlierCard(path, dates, reply, variable, depth, readings),
      numbersCard(variable.unit ? `The numbers, in ${variable.unit}` : "The numbers", reply, variable,
        { rows, readings, headers: ["Median", "90% interval"], cells: (row) => [variable.measure.format(row.median), interval(row, variable.measure.format)] })),
  ];
}
