// Controls, each of which sets one parameter of the address.
import { choose, download, keepUnits } from "./api.js";
import { failure, h } from "./dom.js";
import { chosenUnits } from "./units.js";

const setting = (name) => ({ id: name, change: (event) => choose({ [name]: event.target.value }) });

/** `options` are values, or [value, text] pairs. */
export function select(label, name, options, chosen) {
  const items = [...options].map((option) => {
    const [value, text] = Array.isArray(option) ? option : [option, option];
    return h("option", { value, selected: String(value) === String(chosen) }, text);
  });
  return h("label", {}, label, h("select", setting(name), items));
}

export const numberInput = (label, name, value) =>
  h("label", {}, label, h("input", { type: "number", step: "any", value, ...setting(name) }));

/** A number that is typed in the chosen units, and is metric in the address. `how` is its `measure`. */
export function amountInput(label, name, metric, how) {
  const rounded = (value, digits) => Number(value.toPrecision(digits));
  const change = ({ target }) => choose({ [name]: target.value && rounded(how.metric(Number(target.value)), 10) });
  const value = metric && rounded(how.value(Number(metric)), 7);
  return h("label", {}, how.unit ? `${label}, ${how.unit}` : label, h("input", { type: "number", step: "any", value, id: name, change }));
}

export function unitsSwitch() {
  function change({ target }) {
    keepUnits(target.value);
    choose({ units: target.value });
  }
  const options = [["metric", "m, °C"], ["us", "ft, °F"]].map(([value, text]) => h("option", { value, selected: value === chosenUnits() }, text));
  return h("select", { id: "units", "aria-label": "Units", change }, options);
}

export function slider(name, value, max, describe) {
  const text = h("span", {}, describe(value));
  const input = (event) => text.replaceChildren(describe(Number(event.target.value)));
  return h("label", {}, text, h("input", { type: "range", min: 1, max, value, input, ...setting(name) }));
}

export function downloadButton(text, ...asked) {
  const click = (event) => download(...asked).catch((error) => event.target.after(failure(error)));
  return h("button", { click }, text);
}
