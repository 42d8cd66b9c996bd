// Shows the view that the address names.
import { get, keptUnits, link, place, route } from "./api.js";
import { card, controls, failure, h, pill, soft } from "./dom.js";
import { unitsSwitch } from "./inputs.js";
import { loadModels } from "./models.js";
import { discardPlots, drawPlots } from "./plots.js";
import { chosenUnits } from "./units.js";
import { dailyStation } from "./views/daily.js";
import { floodStation, qualityStation, runoffStation } from "./views/fitted.js";
import { networkView } from "./views/network.js";
import { overview } from "./views/overview.js";

const STATION_VIEWS = { lake: dailyStation, river: dailyStation, flood: floodStation, runoff: runoffStation, quality: qualityStation };
const main = document.querySelector("main");
const WAITING_MS = 3000, RESTING_MS = 60_000;
let latest = 0, shown, timer;

/** The summaries of the networks that the address is about. */
async function summaries({ network: name }) {
  return name ? [await get(route(name))] : (await get("v1/networks")).items;
}

async function page({ network: name, station: id, asked }, networks) {
  await loadModels();
  if (!name) return overview(networks);
  const [network] = networks;
  const home = h("a", { href: link() }, "Networks"), credit = h("footer", {}, network.attribution);
  if (id == null) return [soft(home), h("h1", {}, network.title), await networkView(network, asked).catch(failure), credit];
  const found = await get(`${route(name)}/stations`, { q: id, limit: 10000 });
  const title = found.features.find((feature) => feature.id === id)?.properties.name || id;
  const body = await STATION_VIEWS[network.kind](network, id, asked).catch(failure);
  return [soft(home, " / ", h("a", { href: link(name, null, { variable: asked.variable }) }, network.title), ` / ${id}`), h("h1", {}, title), body, credit];
}

function keyForm(error) {
  const input = h("input", { type: "password", autocomplete: "off", required: true, pattern: "\\s*[!-~]+\\s*" });
  const submit = (event) => {
    event.preventDefault();
    sessionStorage.setItem("key", input.value.trim());
    show();
  };
  return card("A key is needed", h("p", {}, error.message),
    h("form", { submit }, controls(h("label", {}, "API key", input), h("button", {}, "Open"))));
}

/** What a page rests on. The steps of a rerun and the times of pulls are left out, since they change nothing in a forecast. */
const basis = (networks) => JSON.stringify(networks.map(({ latest_run: run, current_run: current, sources, ...rest }) =>
  [rest, current?.id, current ? run?.status === "failed" && run.id : run, sources.map((source) => source.error)]));

/** Shows the page again when what it rests on changes: one that is left open must not keep yesterday's all-clear. */
function watch(turn, networks) {
  const waiting = !networks?.length || networks.some((each) => !each.current_run && each.latest_run?.status !== "failed");
  const look = async () => {
    const now = await summaries(place()).catch(() => null);
    if (turn !== latest) return;
    if ((now && basis(now)) === (networks && basis(networks))) watch(turn, networks);
    else show();
  };
  timer = setTimeout(look, waiting ? WAITING_MS : RESTING_MS);
}

/** A choice of units that this browser has kept goes into the address, so that the address can be shared. */
function settleUnits() {
  const { network, station, asked } = place();
  if (!asked.units && keptUnits()) history.replaceState(null, "", link(network, station, { ...asked, units: keptUnits() }));
  document.getElementById("units").value = chosenUnits();
}

/** Finds again, on a page that was drawn anew, the control or link that has the focus now. */
function focusFinder() {
  const { id } = document.activeElement, href = main.contains(document.activeElement) && document.activeElement.getAttribute("href");
  return () => document.getElementById(id) ?? [...main.querySelectorAll("a")].find((each) => href && each.getAttribute("href") === href);
}

async function show() {
  clearTimeout(timer);
  const turn = ++latest, path = location.hash.split("?")[0];
  main.setAttribute("aria-busy", true);
  if (path !== shown) {
    discardPlots(main);
    main.replaceChildren(h("p", { role: "status" }, "Loading…"));
  }
  const retry = h("p", {}, h("button", { click: show }, "Try again"), " ", h("a", { href: "#/" }, "All networks"));
  let networks = null, refused = false, content;
  try {
    settleUnits();
    networks = await summaries(place());
    content = await page(place(), networks);
  } catch (error) {
    refused = error.status < 500;
    content = error.status === 401 ? keyForm(error) : [failure(error), retry];
  }
  if (turn !== latest) return;
  if (!refused) watch(turn, networks);
  const focused = focusFinder(), top = scrollY;
  discardPlots(main);
  main.replaceChildren(h("div", {}, content));
  document.title = `${main.querySelector("h1")?.textContent ?? "Error"} · Gaugecast`;
  (focused() ?? main).focus({ preventScroll: true });
  scrollTo(0, path === shown ? top : 0);
  shown = path;
  main.querySelector("[data-reveal]")?.scrollIntoView({ block: "nearest" });
  await drawPlots(main);
  if (turn === latest) main.setAttribute("aria-busy", false);
}

async function showHealth() {
  const state = await get("readyz").then(
    ({ workers }) => (workers ? pill("good", "Service running") : pill("doubt", "No worker: no new forecasts")),
    () => pill("bad", "Service unavailable"),
  );
  document.getElementById("health").replaceChildren(state);
}

document.getElementById("health").after(unitsSwitch());
addEventListener("hashchange", show);
show();
showHealth();
setInterval(showHealth, 60_000);
// A crossing that no run has judged yet changes no summary.
setInterval(() => document.querySelector(".cards") && show(), 300_000);
