// What a model's name stands for.
import { get } from "./api.js";
import { h } from "./dom.js";

let descriptions;

/** They change only when the service restarts, so a page asks once. */
export async function loadModels() {
  descriptions ??= new Map(Object.entries((await get("v1/models")).descriptions));
}

export const described = (name) => descriptions.get(name) || "A plug-in, which gives no description.";

/** The line on the model that is shown, with those on the `others` folded beneath it. */
export function aboutModels(shown, others = []) {
  const rest = [...new Set(others)].filter((name) => name !== shown), line = (name) => h("p", {}, h("b", {}, name), ": ", described(name));
  return h("div", { class: "soft models" }, line(shown), rest.length > 0 && h("details", {}, h("summary", {}, "The other models"), rest.map(line)));
}
