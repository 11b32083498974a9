// The charts of the page.
import { bar, bars, chart, extent, line, roundTicks, thinned } from "./chart.js";
import { html, nothing, show, svg } from "./dom.js";

export const TERM = ["1M", "3M", "6M", "12M"].map((tenor) => `TERM-SOFR-${tenor}`);
export const signed = (value, places) => (value > 0 ? "+" : "") + value.toFixed(places);

const DAY = 86400000;
const chicago = (time) =>
  new Date(time).toLocaleTimeString("en-GB", { timeZone: "America/Chicago", hour: "2-digit", minute: "2-digit" });
const month = (time) => new Date(time).toLocaleDateString("en-US", { timeZone: "UTC", month: "short", year: "2-digit" }).replace(" ", " \u2019");

export function throughTheDay({ latest, series }) {
  if (!latest) return show("day", nothing("No indicative rate. They start with the day's first trades, unless turned off."));
  const state = latest.determined ? "The window has closed" : `${Math.round(latest.elapsed * 100)}% of the window has passed`;
  show("day-note", `For ${latest.date}, in basis points from the day's first figure. ${state}.`);
  const edges = latest.edges.map(Date.parse), close = edges.at(-1);
  const moves = TERM.map((name) =>
    series.map((point) => [Math.min(Date.parse(point.at), close), (point.rates[name] - series[0].rates[name]) * 100]));
  chart("day", {
    label: "Indicative Term SOFR through the day", xs: [edges[0], close], ys: extent(moves.flat().map(([, bp]) => bp), 0.2),
    ticks: (room) => thinned(edges.map((edge) => [edge, chicago(edge)]), room),
    marks: (x, y) => moves.map((points, index) => line(points.map(([at, bp]) => [x(at), y(bp)]), `c${index}`, TERM[index])),
    legend: TERM.map((name, index) => [`${name.slice(10)} ${latest.rates[name]}`, `c${index}`]),
  });
}

// `sheet` has a sampling day, its curve, and its intervals' edges and volumes.
export function curvePanels(sheet) {
  if (!sheet) return ["curve", "intervals", "meetings"].forEach((id) => show(id, nothing("No curve has been fitted yet.")));
  const { contracts, meetings, overnight_rate: first } = sheet.curve;
  const start = Date.parse(sheet.sampling_day), end = Math.max(...contracts.map((each) => Date.parse(each.end)));
  const steps = [[start, +first]];
  for (const meeting of meetings.filter((each) => Date.parse(each.date) < end)) {
    const day = Date.parse(meeting.date) + DAY, level = steps.at(-1)[1];
    steps.push([day, level], [day, level + meeting.move_bp / 100]);
  }
  steps.push([end, steps.at(-1)[1]]);
  show("curve-note", `${sheet.indicative ? "Indicative" : "As published"}, sampled on ${sheet.sampling_day}. Percent.`);
  chart("curve", {
    label: "The fitted overnight rate, and each contract's rate", xs: [start, end],
    ys: extent([...steps.map(([, rate]) => rate), ...contracts.map((each) => 100 - each.price)]),
    ticks: (room) => thinned(contracts.filter((each) => each.symbol.startsWith("SR1")).slice(1)
      .map((each) => [Date.parse(each.start), month(each.start)]), room),
    marks: (x, y) => [
      contracts.map((each) => line(
        [Math.max(Date.parse(each.start), start), Date.parse(each.end)].map((day) => [x(day), y(100 - each.price)]),
        each.symbol.startsWith("SR1") ? "c1" : "c2", `${each.symbol} ${each.price}, ${each.residual_bp} bp from the fit`)),
      line(steps.map(([day, rate]) => [x(day), y(rate)]), "c0", "overnight rate"),
    ],
    legend: [["fitted overnight rate", "c0"], ["SR1", "c1"], ["SR3", "c2"]],
  });
  const running = sheet.elapsed < 1 ? sheet.volumes.length - 1 : -1;
  bars("intervals", "Lots in each interval", sheet.edges.slice(0, -1).map((edge, index) =>
    ({ name: chicago(edge), value: sheet.volumes[index] ?? 0, colour: index === running ? "c1" : "c0" })));
  bars("meetings", "Implied move at each FOMC meeting", meetings.map((each) =>
    ({ name: month(each.date) + (each.estimated ? "*" : ""), value: +each.move_bp, colour: "c0" })));
}

export function specials(found) {
  const rungs = found?.workings.analytics?.specials ?? [];
  show("specials-note", found ? `${found.benchmark} for ${found.date}: millions traded at each rate.` : "");
  if (!rungs.length) return show("specials", nothing("No special trades."));
  const { value } = found.fixing, cut = found.workings.cut_rate, xs = extent([value, ...rungs.map((rung) => rung.rate)], 0.02);
  const top = Math.max(...rungs.map((rung) => rung.volume / 1e6)) * 1.08;
  chart("specials", {
    label: "Special trades by rate, with those that the filter removed", xs, ys: [0, top], ticks: (room) => roundTicks(...xs, room),
    marks: (x, y) => [
      rungs.map(({ rate, volume, removed, trades }) => {
        const width = Math.min(Math.max(x(0.004) - x(0), 2), 14), kept = y((volume * (1 - removed)) / 1e6), title = `${trades} at ${rate}%`;
        return [bar(x(rate), width, y(0), kept, "c0", title), bar(x(rate), width, kept, y(volume / 1e6), "cut", title)];
      }),
      cut != null && line([[x(cut), y(0)], [x(cut), y(top)]], "cut dashed"),
      line([[x(value), y(0)], [x(value), y(top)]], "c2 dashed"),
    ],
    legend: [["kept", "c0"], [cut == null ? "none removed" : `removed, up to ${cut}`, "cut"], [`fixing ${value}`, "c2"]],
  });
}

export function history(id, description, fixings) {
  show("history-title", `History of ${id}`);
  show("history-note", `${description}. `, html("a", { href: `api/v1/fixings/${encodeURIComponent(id)}?format=csv&limit=1000`, download: `${id}.csv` }, "CSV"));
  if (!fixings.length) return show("history", nothing("Nothing has been published."));
  const points = fixings.toReversed().map((each) => [Date.parse(each.date), +each.value, each]);
  chart("history", {
    label: `History of ${id}`, xs: extent(points.map(([day]) => day), DAY), ys: extent(points.map(([, value]) => value), 0.002),
    ticks: (room) => thinned(points.map(([day, , each]) => [day, each.date]), room * 0.8),
    marks: (x, y) => [
      line(points.map(([day, value]) => [x(day), y(value)]), "c0"),
      points.map(([day, value, each]) => svg("circle", { cx: x(day), cy: y(value), r: points.length > 60 ? 1.5 : 3, class: each.status === "calculated" && !each.revision ? "c0" : "c1" },
        svg("title", {}, `${each.date}: ${each.value}, ${each.status}, revision ${each.revision}`))),
    ],
  });
}
