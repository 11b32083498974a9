// Small SVG charts, drawn at the width of their container.
import { html, show, svg } from "./dom.js";

const HEIGHT = 190, LEFT = 48, RIGHT = 14, TOP = 8, BOTTOM = 22;

export function roundTicks(low, high, count) {
  const rough = (high - low) / count, unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((multiple) => multiple * unit >= rough);
  const places = Math.max(0, -Math.floor(Math.log10(step) + 1e-9)), ticks = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) ticks.push([n * step, (n * step).toFixed(places)]);
  return ticks;
}

export function extent(values, least = 0.01) {
  const low = Math.min(...values), high = Math.max(...values), margin = Math.max((high - low) * 0.08, least / 2);
  return [low - margin, high + margin];
}

// `ticks(room)` gives the labels of the x axis, and `marks(x, y)` what is drawn, given the two scales.
export function chart(id, { label, xs, ys, ticks, marks, legend = [] }) {
  const width = document.getElementById(id).clientWidth, floor = HEIGHT - BOTTOM;
  const x = (value) => LEFT + ((value - xs[0]) / (xs[1] - xs[0] || 1)) * (width - LEFT - RIGHT);
  const y = (value) => floor - ((value - ys[0]) / (ys[1] - ys[0])) * (floor - TOP);
  const grid = roundTicks(...ys, 5).map(([value, text]) => [
    svg("line", { class: "grid", x1: LEFT, x2: width - RIGHT, y1: y(value), y2: y(value) }),
    svg("text", { x: LEFT - 6, y: y(value) + 4, "text-anchor": "end" }, text),
  ]);
  const axis = ticks(Math.max(2, Math.floor(width / 80))).map(([value, text]) =>
    svg("text", { x: x(value), y: HEIGHT - 6, "text-anchor": x(value) > width - 28 ? "end" : "middle" }, text));
  const key = legend.map(([name, colour]) => html("span", { class: colour }, `\u25A0 ${name}`));
  show(id, svg("svg", { width, height: HEIGHT, role: "img", "aria-label": label }, grid, axis, marks(x, y)),
    html("div", { class: "legend" }, key));
}

export const thinned = (ticks, room) => ticks.filter((_, index) => index % Math.ceil(ticks.length / room) === 0);

export const line = (points, colour, title = "") =>
  svg("polyline", { class: `line ${colour}`, points: points.join(" ") }, svg("title", {}, title));

export const bar = (centre, width, from, to, colour, title) =>
  svg("rect", { class: colour, x: centre - width / 2, width, y: Math.min(from, to), height: Math.abs(to - from) },
    svg("title", {}, title));

export function bars(id, label, rows) {
  const values = rows.map((row) => row.value), [low, high] = extent([0, ...values], 1);
  chart(id, {
    label, xs: [-0.5, rows.length - 0.5], ys: [Math.min(...values) < 0 ? low : 0, high],
    ticks: (room) => thinned(rows.map((row, index) => [index, row.name]), room),
    marks: (x, y) => rows.map((row, index) =>
      bar(x(index), (x(1) - x(0)) * 0.7, y(0), y(row.value), row.colour, `${row.name}: ${row.value}`)),
  });
}
