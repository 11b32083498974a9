// The chart of past fixings, with its choice of range.
import { historyOf } from "./api.js";
import { chart, dot, extent, line, thinned } from "./chart.js";
import { choices, note } from "./dom.js";
import { DAY, bp, isoDay, withUnit } from "./format.js";
import { marksOf } from "./marks.js";

const RANGES = new Map([["1m", ["1 month", 31]], ["3m", ["3 months", 92]], ["1y", ["1 year", 366]], ["5y", ["5 years", 1827]], ["all", ["All"]]]);

// A range ends at the latest fixing, and not today, so that a replay of the past has a chart too.
export async function inRange(ids, lastDay, query) {
  const range = RANGES.has(query.get("range")) ? query.get("range") : "3m", [, days] = RANGES.get(range);
  const from = days && lastDay && isoDay(Date.parse(lastDay) - days * DAY);
  return { range, from, histories: await Promise.all(ids.map((id) => (lastDay ? historyOf(id, from) : []))) };
}

export const rangeChoices = (range, url) =>
  choices("Range", [...RANGES].map(([value, [text]]) => [value, text]), range, (value) => `${url}?range=${value}`);

function reading(name, fixing, about) {
  const { official } = fixing, remarks = marksOf(fixing).map(([text]) => text);
  if (official) remarks.push(`official ${withUnit(official.value, about)}, gap ${bp(official.gap_bp)}`);
  const value = [withUnit(fixing.value, about), fixing.quality.range].filter(Boolean).join(" ");
  return `${name} ${value}${remarks.length ? ` (${remarks.join("; ")})` : ""}`.trim();
}

// `histories` are newest first, and all have the unit of `about`. `names` tell them apart, if there are several.
export function historyChart(label, histories, about, names = [""]) {
  const all = histories.flat(), byDay = histories.map((each) => new Map(each.map((fixing) => [fixing.date, fixing])));
  if (!all.length) return note("Nothing has been published yet.");
  const days = [...new Set(all.map((each) => each.date))].sort(), [first, last] = [days[0], days.at(-1)].map(Date.parse);
  const official = all.filter((each) => each.official), unusual = all.filter((each) => marksOf(each).some(([, kind]) => kind !== "info"));
  const everyDay = Array.from({ length: (last - first) / DAY + 1 }, (_, index) => first + index * DAY);
  return chart("history-chart", {
    label, height: 300, unit: withUnit("", about), xs: [first - DAY / 2, last + DAY / 2],
    ys: extent([...all.map((each) => +each.value), ...official.map((each) => +each.official.value)], 0.002),
    ticks: (room) => thinned(everyDay, room * 0.75).map((day) => [day, isoDay(day)]),
    marks: (x, y) => [
      histories.map((fixings, index) => {
        const points = fixings.map((each) => [x(Date.parse(each.date)), y(each.value)]);
        return [line(points, `c${index}`), days.length <= 70 && points.map((point) => dot(...point, 2.5, `c${index}`))];
      }),
      histories.map((fixings, index) => fixings.filter((each) => each.official).map((each) =>
        dot(x(Date.parse(each.date)), y(each.official.value), days.length <= 70 ? 5 : 2, `official c${index}`))),
      unusual.map((each) => dot(x(Date.parse(each.date)), y(each.value), 4, "error")),
    ],
    readings: days.map((day) => [
      Date.parse(day),
      `${day}: ${byDay.flatMap((fixings, index) => (fixings.has(day) ? [reading(names[index], fixings.get(day), about)] : [])).join(", ")}`,
    ]),
    legend: [
      ...names.map((name, index) => [name || "ours", `c${index}`]),
      official.length > 0 && ["official", "official", "\u25CB"], unusual.length > 0 && ["marked, restated, a fallback or an operator's decision", "error", "\u25CF"],
    ].filter(Boolean),
  });
}
