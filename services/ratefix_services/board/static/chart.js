// Small SVG charts, drawn at the width of their container. Pointer, touch and the arrow keys all move one cursor,
// whose exact figures stand below the chart. To a screen reader a chart is a slider over those figures.
import { byId, html, patch, svg } from "./dom.js";

const LEFT = 58, RIGHT = 14, TOP = 8, BOTTOM = 22;
const charts = new Map();

export function roundTicks(low, high, count) {
  const rough = (high - low) / count, unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((multiple) => multiple * unit >= rough);
  const places = Math.max(0, -Math.floor(Math.log10(step) + 1e-9)), ticks = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) ticks.push([n * step, (n * step || 0).toFixed(places)]);
  return ticks;
}

export function extent(values, least = 0.01) {
  const low = values.reduce((a, b) => Math.min(a, b)), high = values.reduce((a, b) => Math.max(a, b));
  const margin = Math.max((high - low) * 0.08, least / 2);
  return [low - margin, high + margin];
}

export const thinned = (ticks, room) => ticks.filter((_, index) => index % Math.ceil(ticks.length / room) === 0);

// Gives the chart's place on the page, which `drawCharts` fills. `ticks(room)` gives the labels of the x axis, and
// `marks(x, y)` what is drawn, given the two scales. `readings` are [x, text], from left to right.
export function chart(id, spec) {
  charts.set(id, { height: 200, unit: "", legend: [], ...spec, cursor: charts.get(id)?.cursor });
  return html("div", { id, class: "chart" });
}

export function drawCharts() {
  for (const id of charts.keys()) {
    if (byId(id)) draw(id);
    else charts.delete(id);
  }
}

function nearest(readings, distance) {
  return readings.reduce((best, [at], index) => (distance(at) < distance(readings[best][0]) ? index : best), 0);
}

function draw(id) {
  const spec = charts.get(id), { label, xs, ys, height, readings, cursor } = spec;
  const width = byId(id).clientWidth, floor = height - BOTTOM;
  const x = (value) => LEFT + ((value - xs[0]) / (xs[1] - xs[0] || 1)) * (width - LEFT - RIGHT);
  const y = (value) => floor - ((value - ys[0]) / (ys[1] - ys[0])) * (floor - TOP);
  const index = cursor == null ? readings.length - 1 : nearest(readings, (at) => Math.abs(at - cursor));
  const [at, text] = readings[index];
  Object.assign(spec, { x, index });
  const grid = roundTicks(...ys, height / 40).map(([value, digits]) => [
    svg("line", { class: "grid", x1: LEFT, x2: width - RIGHT, y1: y(value), y2: y(value) }),
    svg("text", { x: LEFT - 6, y: y(value) + 4, "text-anchor": "end" }, digits + spec.unit),
  ]);
  const axis = spec.ticks(Math.max(2, Math.floor((width - LEFT) / 80))).map(([value, words]) =>
    svg("text", { x: x(value), y: height - 6, "text-anchor": x(value) > width - 32 ? "end" : "middle" }, words));
  const slider = {
    class: "plot", tabindex: 0, role: "slider", "aria-label": label,
    "aria-valuemin": 0, "aria-valuemax": readings.length - 1, "aria-valuenow": index, "aria-valuetext": text,
  };
  patch(byId(id),
    html("div", slider, svg("svg", { width, height, "aria-hidden": "true" }, svg("g", {}, grid, axis), svg("g", {}, spec.marks(x, y)),
      cursor != null && svg("line", { class: "cursor", x1: x(at), x2: x(at), y1: TOP, y2: floor }))),
    html("p", { class: "readout" }, text),
    html("p", { class: "legend" }, spec.legend.map(([name, colour, sign = "\u25A0"]) => html("span", { class: colour }, `${sign} ${name}`))));
}

// `choose(spec, plot)` gives the index of the reading to move to, or nothing.
function moveCursor(event, choose) {
  const plot = event.target.closest?.(".plot"), spec = charts.get(plot?.parentElement.id), index = spec && choose(spec, plot);
  if (index == null) return false;
  spec.cursor = spec.readings[Math.min(Math.max(index, 0), spec.readings.length - 1)][0];
  draw(plot.parentElement.id);
  return true;
}

for (const kind of ["pointerdown", "pointermove"]) {
  document.addEventListener(kind, (event) => moveCursor(event, ({ readings, x }, plot) => {
    const offset = event.clientX - plot.getBoundingClientRect().left;
    return nearest(readings, (at) => Math.abs(x(at) - offset));
  }));
}

const STEPS = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1, PageDown: -10, PageUp: 10, Home: -Infinity, End: Infinity };
document.addEventListener("keydown", (event) => {
  // Alt with an arrow is the browser's Back and Forward.
  const step = event.altKey || event.metaKey ? undefined : STEPS[event.key];
  if (step && moveCursor(event, ({ index }) => index + step)) event.preventDefault();
});

export const line = (points, colour) => svg("polyline", { class: `line ${colour}`, points: points.join(" ") });
export const dot = (cx, cy, r, colour) => svg("circle", { class: colour, cx, cy, r });
export const bar = (centre, width, from, to, colour) =>
  svg("rect", { class: colour, x: centre - width / 2, width, y: Math.min(from, to), height: Math.abs(to - from) });

// A row has a `name`, a `value`, a `colour` and the `text` of its reading.
export function bars(id, label, rows, least = 1) {
  const values = rows.map((row) => row.value), [low, high] = extent([0, ...values], least);
  return chart(id, {
    label, xs: [-0.5, rows.length - 0.5], ys: [Math.min(...values) < 0 ? low : 0, high],
    ticks: (room) => thinned(rows.map((row, index) => [index, row.name]), room * 1.4),
    marks: (x, y) => rows.map((row, index) => bar(x(index), (x(1) - x(0)) * 0.7, y(0), y(row.value), row.colour)),
    readings: rows.map((row, index) => [index, row.text]),
  });
}
