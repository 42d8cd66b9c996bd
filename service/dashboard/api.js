// The public routes, and the address bar, which holds all of a view's state.

const query = (parameters) =>
  new URLSearchParams(
    Object.entries(parameters).flatMap(([name, value]) =>
      [value ?? []].flat().filter((each) => each !== "").map((each) => [name, each])),
  );

async function request(path, parameters = {}, body = undefined) {
  const key = sessionStorage.getItem("key");
  const headers = { ...(key && { "X-API-Key": key }), ...(body && { "Content-Type": "application/json" }) };
  const options = { headers, method: body ? "POST" : "GET", body: JSON.stringify(body) };
  const reply = await fetch(`${path}?${query(parameters)}`, options).catch(() => {
    throw new Error("The service cannot be reached. Check the connection, and reload.");
  });
  if (reply.ok) return reply;
  const problem = await reply.json().catch(() => ({ detail: `The service answered ${reply.status}.` }));
  throw Object.assign(new Error(problem.detail), { status: reply.status });
}

export const get = async (...asked) => (await request(...asked)).json();

/** Null where there is no such thing. */
export const optional = (...asked) =>
  get(...asked).catch((error) => (error.status === 404 ? null : Promise.reject(error)));

export async function download(path, parameters, name) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await (await request(path, parameters)).blob());
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 1e4);
}

const located = (root, network, stations, station) =>
  `${root}/${encodeURIComponent(network)}${station == null ? "" : `/${stations}/${encodeURIComponent(station)}`}`;
export const route = (network, station) => located("v1/networks", network, "stations", station);

/** The address of a view, in the units of this one. Without a `network` it is the overview's. */
export function link(network, station, parameters = {}) {
  const path = network ? located("#/networks", network, "stations", station) : "#/";
  return `${path}?${query({ units: place().asked.units, ...parameters })}`.replace(/\?$/, "");
}

export function place() {
  const [path, parameters] = location.hash.split("?");
  const [, , network, , station] = path.split("/").map(decodeURIComponent);
  return { network, station, asked: Object.fromEntries(new URLSearchParams(parameters)) };
}

export const keptUnits = () => localStorage.getItem("units");
export const keepUnits = (units) => localStorage.setItem("units", units);

export function choose(changes) {
  const { network, station, asked } = place();
  location.hash = link(network, station, { ...asked, ...changes });
}
