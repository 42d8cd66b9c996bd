// Charts, in colours that colour-blind readers can tell apart (Okabe and Ito's).
import { failure, h } from "./dom.js";

export const BLUE = "#0072b2", ORANGE = "#e69f00", RED = "#d55e00", GREEN = "#009e73", PURPLE = "#8f4a78", INK = "#1b2733";

let loading;
const plotly = () =>
  (loading ??= new Promise((resolve, reject) => {
    const error = () => reject(new Error("The charts could not be loaded. Reload the page."));
    document.head.append(h("script", { src: "vendor/plotly.js", load: () => resolve(window.Plotly), error }));
  }));

/** Plotly reads tags in its labels. */
export const plain = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;");
export const axis = (title, more = {}) => ({
  title: { text: plain(title), standoff: 8 }, gridcolor: "#e8edf1", zeroline: false, automargin: true, ...more,
});

/** A chart that is drawn by `drawPlots` once it is on the page and has a width. */
export function plot(description, traces, layout) {
  return Object.assign(h("div", { class: "plot", role: "img", "aria-label": description }), { figure: [traces, layout] });
}

export async function drawPlots(root) {
  const common = {
    margin: { l: 10, r: 10, t: 10, b: 10 },
    font: { family: "system-ui, sans-serif", color: INK },
    legend: { orientation: "h", y: 1.01, yanchor: "bottom", traceorder: "normal" },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
  };
  for (const node of root.querySelectorAll(".plot:empty")) {
    const [traces, layout] = node.figure;
    await plotly()
      .then((library) => library.newPlot(node, traces, { ...common, ...layout }, { responsive: true, displayModeBar: false }))
      .catch((error) => node.replaceWith(failure(error)));
  }
}

export function discardPlots(root) {
  for (const node of root.querySelectorAll(".js-plotly-plot")) window.Plotly.purge(node);
}

export const column = (rows, name) => rows.map((row) => row[name]);

export const line = (name, x, y, color = BLUE, more = {}) => ({
  name: plain(name), x, y, mode: x.length > 1 ? "lines" : "markers", line: { color, width: 2, ...more }, marker: { color },
});

export const dots = (name, x, y, color = INK, more = {}) => ({
  name, x, y, mode: "markers", marker: { color, size: 5, ...more },
});

/** The area between `lower` and `upper` of rows, along their field `along`. */
export function band(name, rows, along, opacity = 0.16, upright = false) {
  const back = rows.toReversed();
  const [position, value] = [[...column(rows, along), ...column(back, along)], [...column(rows, "lower"), ...column(back, "upper")]];
  return {
    name, x: upright ? value : position, y: upright ? position : value, mode: "lines", fill: "toself",
    fillcolor: `rgba(0, 114, 178, ${opacity})`, line: { width: rows.length > 1 ? 0 : 6, color: BLUE }, hoverinfo: "skip",
  };
}

export const fan = (rows, along, name = "Median") => [
  line(name, column(rows, along), column(rows, "median")),
  band("90% interval", rows, along),
];

export const divider = (x) => ({ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: { color: "#6b7a88", width: 1, dash: "dot" } });
