// The variables of a daily network: the one that the address names, and how each is faring.
import { choose } from "./api.js";
import { card, controls, failure, h, pill, words } from "./dom.js";
import { measure } from "./units.js";

export const isDaily = (network) => ["lake", "river"].includes(network.kind);
export const several = (network) => network.variables.length > 1;

/** A variable of the network's summary, in the chosen units and with `label` for an axis. A threshold may name one that has no readings. */
export function variableNamed(network, name) {
  const found = network.variables.find((each) => each.name === name) ?? { name, title: words(name), unit: "", absent: true };
  // Where there is nothing to tell it from, "Water level" is just "Level".
  const title = !several(network) && ["level", "temperature"].includes(name) ? words(name) : found.title;
  const how = measure(found.unit);
  return { ...found, title, unit: how.unit, measure: how, label: inUnit(title, how.unit) };
}

/** Whether its forecast is the probability of a yes or no, as that of ice is. */
export const isChance = (variable) => variable.unit === "probability";

export const inUnit = (text, name) => (name ? `${text}, ${name}` : text);

/** A pill for each variable that has no current forecast. A network's own state says that of an only one. */
export const troubles = (network) => (several(network) && network.current_run ? network.variables : [])
  .filter((each) => each.error || each.stale)
  .map(({ title, error, reference_date: day }) =>
    (error ? pill("bad", `${title}: forecast failed`) : pill("doubt", `${title}: ${day ? "out of date" : "no forecast yet"}`)));

function picker(network, chosen) {
  // Models, thresholds and horizons belong to one variable.
  const change = (event) => choose({ variable: event.target.value, model: null, colour: null, horizon: null });
  const options = [...(chosen.absent ? [chosen] : []), ...network.variables]
    .map(({ name, title }) => h("option", { value: name, selected: name === chosen.name }, title));
  return controls(h("label", {}, "Variable", h("select", { id: "variable", change }, options)), h("div", {}, troubles(network)));
}

/** `view(variable)` under the choice of variables, which stays on the page when the view fails. */
export async function byVariable(network, asked, view) {
  const variable = variableNamed(network, asked.variable || network.variable);
  if (!several(network) && !variable.absent) return view(variable);
  const why = variable.absent ? "The network has no readings of it." : variable.error ?? "The next run will make one.";
  const none = card(`${variable.title}: no forecast`, h("p", {}, why));
  return [picker(network, variable), variable.reference_date ? await view(variable).catch(failure) : none];
}
