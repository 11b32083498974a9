// The views that list many benchmarks: all fixings of a date, and a search.
import { Refusal, api, latest } from "./api.js";
import { html, link, note, title, wideSection } from "./dom.js";
import { DAY, familyName, isDay, isoDay } from "./format.js";
import { alerts } from "./marks.js";
import { benchmarksTable } from "./tables.js";

function byFamily(ids, fixings, context) {
  const familyOf = (id) => context.listed.get(id).family;
  return [...new Set(ids.map(familyOf))].map((family) => wideSection(`family-${family}`, familyName(family),
    benchmarksTable(familyName(family), ids.filter((id) => familyOf(id) === family), fixings, context)));
}

// With no date it shows the latest that has a fixing.
export async function byDate({ path: [given], listed, now }) {
  const day = given || [...(await latest("TERM-*,RFR-*,SOFR-*")).values()].map((each) => each.date).sort().at(-1) || isoDay(now.time ?? Date.now());
  if (!isDay(day)) throw new Refusal(`"${day}" is no date: write one like 2024-09-17`);
  const fixings = new Map((await api(`fixings?date=${day}`, "fixings", "supplied")).fixings.map((each) => [each.benchmark, each]));
  const attention = now.attention.filter((each) => each.date === day), step = (days) => `#/date/${isoDay(Date.parse(day) + days * DAY)}`;
  const ids = [...listed.keys()].filter((id) => fixings.has(id) || attention.some((each) => each.benchmark === id));
  return [
    alerts(attention, listed),
    html("section", { id: "date", class: "wide" }, title(`Fixings for ${day}`),
      html("form", { class: "choices" }, link(step(-1), "Day before"), link(step(1), "Day after"),
        html("input", { name: "day", type: "date", value: day, required: "", "aria-label": "Date" }), html("button", {}, "Show")),
      fixings.size
        ? note(`Published: ${fixings.size}. A fallback in arrears is dated by the day on which LIBOR would have been set, and comes out near the end of its period. `,
          html("a", { href: `api/v1/fixings?date=${day}&format=csv`, download: `${day}.csv` }, "As CSV"))
        : note("No fixing has this date.")),
    byFamily(ids, fixings, { listed, now: { attention } }),
  ];
}

export async function search(context) {
  const words = (context.query.get("q") ?? "").toLowerCase().split(/\s+/).filter(Boolean), { listed } = context;
  const text = (each) => `${each.benchmark} ${each.description} ${familyName(each.family)}`.toLowerCase();
  const ids = [...listed.values()].filter((each) => words.every((word) => text(each).includes(word))).map((each) => each.benchmark);
  return [
    html("section", { id: "found", class: "wide" }, title("Search"), html("p", { class: "note", role: "status" }, `${ids.length} of the ${listed.size} benchmarks match.`)),
    byFamily(ids, await latest("*"), context),
  ];
}
