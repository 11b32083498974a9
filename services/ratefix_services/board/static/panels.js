// The charts of a day's inputs.
import { bar, bars, chart, extent, line, roundTicks, thinned } from "./chart.js";
import { note } from "./dom.js";
import { DAY, TERM, bp, chicago, count, isoDay, month, tenorOf, withRange } from "./format.js";

const colourOf = ({ symbol }) => (symbol.startsWith("SR1") ? "c1" : "c2");
const ratesOf = ({ rates, uncertainty_bp: ranges }) => TERM.map((name) => withRange(`${tenorOf(name)} ${rates[name]}%`, ranges[name])).join(", ");

export function throughTheDay({ latest, series }) {
  if (!latest) return note("There is no indicative rate. They start with the day's first trades, unless they are turned off.");
  const state = latest.determined ? "The window has closed" : `${Math.round(latest.elapsed * 100)}% of the window has passed`;
  const edges = latest.edges.map(Date.parse), close = edges.at(-1), timeOf = (point) => Math.min(Date.parse(point.at), close);
  const points = [...new Map(series.map((point) => [timeOf(point), point])).values()];
  if (points.length < 2) return note(`The only figures so far for ${latest.date} are ${ratesOf(latest)}. ${state}.`);
  const moves = TERM.map((name) => points.map((point) => [timeOf(point), (point.rates[name] - points[0].rates[name]) * 100]));
  return [
    note(`These estimate the fixings of ${latest.date}, in basis points from the day's first figure. ${state}. Times are in Chicago.`),
    chart("day-chart", {
      label: "Indicative Term SOFR through the day", xs: [edges[0], close], ys: extent(moves.flat().map(([, move]) => move), 0.2),
      ticks: (room) => thinned(edges.map((edge) => [edge, chicago(edge)]), room),
      marks: (x, y) => moves.map((each, index) => line(each.map(([at, move]) => [x(at), y(move)]), `c${index}`)),
      readings: points.map((point) => [timeOf(point), `${chicago(timeOf(point))}: ${ratesOf(point)}`]),
      legend: TERM.map((name, index) => [tenorOf(name), `c${index}`]),
    }),
  ];
}

export function curve(samplingDay, { contracts, meetings, overnight_rate: first }) {
  const start = Date.parse(samplingDay), end = Math.max(...contracts.map((each) => Date.parse(each.end)));
  const levels = [[start, +first]];
  for (const meeting of meetings.filter((each) => Date.parse(each.date) < end)) {
    levels.push([Date.parse(meeting.date) + DAY, levels.at(-1)[1] + meeting.move_bp / 100]);
  }
  const steps = levels.flatMap(([day, rate], index) => [[day, rate], [levels[index + 1]?.[0] ?? end, rate]]);
  const spanOf = (each) => [Math.max(Date.parse(each.start), start), Date.parse(each.end)];
  // The seconds that are added keep apart two readings of one day.
  const readings = [
    ...levels.map(([day, rate]) => [day, `Fitted overnight rate from ${isoDay(day)}: ${rate.toFixed(5)}%`]),
    ...contracts.map((each, index) => [
      (spanOf(each)[0] + spanOf(each)[1]) / 2 + 1000 * (index + 1),
      `${each.symbol}: price ${each.price}, rate ${(100 - each.price).toFixed(5)}%, residual ${bp(each.residual_bp)}`,
    ]),
  ];
  return chart("curve-chart", {
    label: "The fitted overnight rate, and each contract's rate", unit: "%", xs: [start, end],
    ys: extent([...steps.map(([, rate]) => rate), ...contracts.map((each) => 100 - each.price)]),
    ticks: (room) => thinned(contracts.filter((each) => each.symbol.startsWith("SR1")).slice(1)
      .map((each) => [Date.parse(each.start), month(each.start)]), room * 0.8),
    marks: (x, y) => [
      contracts.map((each) => line(spanOf(each).map((day) => [x(day), y(100 - each.price)]), colourOf(each))),
      line(steps.map(([day, rate]) => [x(day), y(rate)]), "c0"),
    ],
    readings: readings.sort(([a], [b]) => a - b),
    legend: [["fitted overnight rate", "c0"], ["one-month futures (SR1)", "c1"], ["three-month futures (SR3)", "c2"]],
  });
}

export const residuals = (contracts) => bars("residual-chart", "Each price less its fitted price, in basis points", contracts.map((each) =>
  ({ name: each.symbol, value: +each.residual_bp, colour: colourOf(each), text: `${each.symbol}: ${bp(each.residual_bp)}` })), 0.1);

// `running` is the index of the interval that has not closed yet.
export const intervals = (starts, volumes, running) => [
  note("The lots traded in each half hour, which weigh its prices. Times are in Chicago."),
  bars("interval-chart", "Lots in each interval", starts.map((start, index) => ({
    name: chicago(start), value: volumes[index] ?? 0, colour: index === running ? "c1" : "c0",
    text: `From ${chicago(start)}: ${index in volumes ? `${count(volumes[index])} lots` : "not begun"}${index === running ? " so far" : ""}`,
  }))),
];

export function specials(rungs, cut, value) {
  if (!rungs.length) return note("There were no trades in special collateral.");
  const xs = extent([+value, ...rungs.map((rung) => +rung.rate)], 0.02), top = Math.max(...rungs.map((rung) => rung.volume / 1e6)) * 1.08;
  return chart("specials-chart", {
    label: "Special trades by rate, with those that the filter removed", xs, ys: [0, top],
    ticks: (room) => roundTicks(...xs, room * 1.6).map(([rate, text]) => [rate, `${text}%`]),
    marks: (x, y) => [
      rungs.map(({ rate, volume, removed }) => {
        const width = Math.min(Math.max(x(0.004) - x(0), 2), 14), kept = y((volume * (1 - removed)) / 1e6);
        return [bar(x(rate), width, y(0), kept, "c0"), bar(x(rate), width, kept, y(volume / 1e6), "error")];
      }),
      cut != null && line([[x(cut), y(0)], [x(cut), y(top)]], "error dashed"),
      line([[x(value), y(0)], [x(value), y(top)]], "c2 dashed"),
    ],
    readings: rungs.map(({ rate, volume, removed, trades }) =>
      [+rate, `At ${rate}%: volume ${count(volume)}, trades ${trades}, removed ${+(removed * 100).toFixed(2)}%`]),
    legend: [["kept", "c0"], [cut == null ? "none removed" : `removed, up to ${cut}%`, "error"], [`the rate, ${value}%`, "c2"]],
  });
}
