// Building pages. Every string becomes a text node, so a user's text is never markup.

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value !== false && value != null) node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

export const h = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);

export const card = (title, ...children) => h("section", { class: "card" }, title && h("h2", {}, title), children);
export const soft = (...text) => h("p", { class: "soft" }, text);
export const controls = (...children) => h("div", { class: "controls" }, children);
export const pill = (tone, text) =>
  h("span", { class: `pill ${tone}` }, { good: "✓ ", doubt: "? ", bad: "! " }[tone], text);
export const notice = (texts) =>
  texts.length > 0 && h("div", { class: "notice" }, texts.map((text) => h("p", {}, text)));
export const failure = (error) => h("div", { class: "notice error", role: "alert" }, error.message);

export function table(headers, rows) {
  const head = h("tr", {}, headers.map((text) => h("th", { scope: "col" }, text)));
  const body = rows.map((row) => h("tr", {}, row.map((cell) => h("td", {}, cell ?? "–"))));
  return h("div", { class: "scroll", tabindex: 0 }, h("table", {}, h("thead", {}, head), h("tbody", {}, body)));
}

const UNITS = new Map([["degC", "°C"], ["m3/s", "m³/s"], ["ug/L", "µg/L"], ["uS/cm", "µS/cm"]]);
export const unit = (name) => UNITS.get(name) ?? name;
export const words = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
export const quantity = (reply) => words(reply.variable) + (reply.unit ? `, ${unit(reply.unit)}` : "");
export const percent = (share) => (share == null ? null : `${Math.round(100 * share)}%`);
/** A probability, which is never rounded to a certainty. */
export const chance = (p) => (p == null ? null : p < 0.005 ? "<1%" : p >= 0.995 ? ">99%" : percent(p));
export const ago = (days) => (days <= 0 ? "today" : days === 1 ? "yesterday" : `${days} days ago`);
export const interval = (row, format = number) => `${format(row.lower)} to ${format(row.upper)}`;

export function number(value) {
  if (value == null) return null;
  const size = Math.abs(value);
  return value.toFixed(size >= 100 ? 0 : size >= 10 ? 1 : size >= 0.1 || size === 0 ? 2 : 3);
}

export function addDays(day, count) {
  return new Date(Date.parse(day) + count * 864e5).toISOString().slice(0, 10);
}

/** What a reader must know about a reply before trusting it. */
export function caveats(reply) {
  const stale = `This forecast is out of date: it rests on data up to ${reply.reference_date}, ${ago(reply.age_days)}.`;
  return notice([...(reply.stale ? [stale] : []), ...reply.warnings]);
}
