// One live graph, as SVG.
import { duration, element } from "./page.js";

/**
 * @typedef {object} Chart
 * @property {string} title
 * @property {(n: number) => string} format
 * @property {[string, string][]} series one or two fields of a sample, each with its label
 * @property {(status: object) => string} note
 */

/**
 * @param {string} tag
 * @param {Record<string, string>} attributes
 */
function shape(tag, attributes) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => node.setAttribute(name, value));
  return node;
}

/**
 * Returns a round number a little above n, for the top of a graph.
 * @param {number} n
 * @param {number} base 1000, or 1024 for bytes
 */
function ceiling(n, base) {
  const unit = base ** Math.floor(Math.log(Math.max(n, 1)) / Math.log(base));
  const step = unit * 10 ** Math.floor(Math.log10(Math.max(n / unit, 1)));
  return [1, 2, 3, 4, 5, 6, 8, 10, 12].find((multiple) => multiple * step > n * 1.05) * step;
}

/**
 * @param {Chart} chart
 * @param {object} status the answer of /api/v1/status
 */
export function draw({ title, format, series, note }, status) {
  const { samples } = status;
  const latest = samples.at(-1);
  const age = (sample) => (Date.parse(latest.time) - Date.parse(sample.time)) / 1000;
  const span = Math.max(30, age(samples[0]));
  const highest = Math.max(...series.flatMap(([field]) => samples.map((sample) => sample[field])));
  const top = ceiling(highest, format(1).endsWith("B") ? 1024 : 1000);
  const x = (sample) => 100 - (100 * age(sample)) / span;

  const svg = shape("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", role: "img", "aria-label": title });
  const readings = series.map(([field, label], i) => {
    const tone = i ? "second" : "first";
    const points = samples.map((sample) => `${x(sample)},${100 - (100 * sample[field]) / top}`).join(" ");
    svg.prepend(
      shape("polygon", { class: `area ${tone}`, points: `${x(samples[0])},100 ${points} 100,100` }),
      shape("polyline", { class: `line ${tone}`, points }),
    );
    return element("span", tone, element("b", field, format(latest[field])), ` ${label}`);
  });
  const axis = (left, right) => element("div", "axis", element("span", "", left), element("span", "", right));
  return element("div", "card chart", element("h2", "", title), element("div", "readings", ...readings),
    axis(note(status), format(top)), svg, axis(`${duration(span)} ago`, "now"));
}
