// The map's colour scales, with their legends.
import { h, number } from "../dom.js";

export const NO_VALUE = "#aab4bd";
const RAMPS = {
  diverging: ["#8c510a", "#d8b365", "#f5f5f5", "#67a9cf", "#08519c"],
  warm: ["#2166ac", "#92c5de", "#f5f5f5", "#f4a582", "#b2182b"],
  sequential: ["#fde725", "#5ec962", "#21918c", "#3b528b", "#440154"],
};
const channels = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));

export function colourScale(ramp, low, high, title, { log = false, label = number } = {}) {
  const stops = RAMPS[ramp].map(channels), scaled = log ? Math.log : (value) => value;
  const colour = (value) => {
    if (value == null) return NO_VALUE;
    const share = (scaled(value) - scaled(low)) / (scaled(high) - scaled(low)) || 0;
    const at = Math.min(Math.max(share, 0), 0.9999) * (stops.length - 1), k = Math.floor(at);
    return `rgb(${stops[k].map((from, c) => Math.round(from + (at - k) * (stops[k + 1][c] - from)))})`;
  };
  const bar = h("span", { class: "ramp", style: `background: linear-gradient(90deg, ${RAMPS[ramp]})` });
  return { colour, legend: h("div", { class: "legend" }, h("span", {}, `${title}:`), h("span", {}, h("span", {}, label(low)), bar, label(high))) };
}
