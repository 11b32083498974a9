// The first view: Term SOFR, what the futures imply, and the latest of the other families.
import { api, latest } from "./api.js";
import { html, link, note, section, table, title, unbroken, wideSection } from "./dom.js";
import { DASH, TERM, benchmarkUrl, changeOf, fixingUrl, tenorOf, withRange } from "./format.js";
import { historyChart, inRange, rangeChoices } from "./history.js";
import { alerts, delayTag, marksOf, missingOf, missingText, rangeNote, rangeOf, tag, tagsOf } from "./marks.js";
import { curve, intervals, throughTheDay } from "./panels.js";
import { benchmarksTable, meetingTable, officialText, valueLink } from "./tables.js";

const FEATURED = /^(SOFR-|TSFI(01|03|06|12)$|USDCFIFCTSA)/, SHOWN = "TERM-*,RFR-*,SOFR-*,TSFI??,USDCFIFCTSA*";
const RECENT_DAYS = 8;

export async function overview(context) {
  const { listed, now, query } = context, ids = [...listed.keys()];
  const [fixings, indicative, meetings, intraday] = await Promise.all([
    latest(SHOWN), api("indicative", "indicative"), api("meetings", "indicative", "workings", "status"), api("intraday", "intraday"),
  ]);
  const lastDay = TERM.map((id) => fixings.get(id)?.date).filter(Boolean).sort().at(-1);
  const [{ range, histories }, sheet] = await Promise.all([inRange(TERM, lastDay, query), curveSheet(indicative.latest, fixings.get(TERM[0]))]);
  const running = runningRates(intraday.aggregates, fixings);
  const doubt = (day) => meetings.basis === "doubted" && meetings.sampling_day === day
    && html("p", { class: "error" }, `The prices of ${day} failed a check, so these figures may be wrong.`);
  return [
    alerts(now.attention, listed, now.without_input),
    html("section", { id: "term", class: "wide" }, title("Term SOFR"),
      html("div", { id: "tiles" }, TERM.map((id) => tile(listed.get(id), fixings.get(id), now.attention, indicative.latest))),
      rangeNote(TERM.map((id) => fixings.get(id)))),
    section("history", "History", rangeChoices(range, "#/"), historyChart("History of Term SOFR", histories, listed.get(TERM[0]), TERM.map(tenorOf))),
    section("recent", "Recent fixings", recent(histories, context)),
    wideSection("meetings", "What the futures imply for each FOMC meeting", meetingTable(meetings, now.time)),
    section("day", ["Through the day ", tag("indicative", "info")], doubt(indicative.latest?.sampling_day), throughTheDay(indicative)),
    section("curve", "The fitted curve", sheet
      ? [doubt(sheet.day), note(`${sheet.indicative ? "Indicative" : "As published"}, from the prices of ${sheet.day}.`), curve(sheet.day, sheet.curve)]
      : note("No curve has been fitted yet.")),
    sheet?.volumes.some(Boolean) && wideSection("intervals", "Observation intervals", intervals(sheet.starts, sheet.volumes, sheet.running)),
    section("repo", "RepoFunds Rates", benchmarksTable("RepoFunds Rates", ids.filter((id) => id.startsWith("RFR-")), fixings, context,
      running.size > 0 && ["running estimate", (id) => running.has(id) && [`${running.get(id).rate}%`, html("small", {}, running.get(id).date)], "roomy"])),
    section("derived", "Averages, indices and LIBOR fallbacks", benchmarksTable("Derived rates", ids.filter((id) => FEATURED.test(id)), fixings, context),
      note(link("#/search", `All ${listed.size} benchmarks`))),
  ];
}

// A fixing that is owed takes the place of the figure, so that yesterday's cannot pass for today's.
function tile(about, fixing, attention, indicative) {
  const id = about.benchmark, missing = missingOf(id, attention), isOwed = missing && missing.date > (fixing?.date ?? "");
  const kinds = [missing && "error", ...(fixing ? marksOf(fixing, attention).map(([, kind]) => kind) : [])];
  const isAhead = indicative && indicative.date > (isOwed ? missing.date : fixing?.date ?? "");
  return html("div", { class: `tile is-${["error", "warning"].find((kind) => kinds.includes(kind)) ?? "sound"}`, "data-id": id },
    html("p", {}, link(benchmarkUrl(id), about.description), " ", html("small", {}, id)),
    isOwed ? [
      html("p", { class: "figure" }, link(fixingUrl(id, missing.date), missing.state === "held" ? "Held" : "Late")),
      html("p", {}, `for ${missing.date} `, delayTag(missing)),
      fixing && note("The last fixing was ", valueLink(fixing, about), fixing.quality.range && [" ", rangeOf(fixing)], ", for ", unbroken(fixing.date), ". ", tagsOf(fixing, attention)),
    ] : [
      html("p", {}, html("span", { class: "figure" }, fixing ? valueLink(fixing, about) : DASH), " ", fixing && rangeOf(fixing)),
      html("p", {}, fixing ? `for ${fixing.date}${fixing.change == null ? "" : `, ${changeOf(fixing, about)}`}` : "not published yet"),
      html("p", {}, fixing && tagsOf(fixing, attention), missing && tag(`${missing.date}: ${missingText(missing)}`, "error")),
      fixing?.official && note(officialText(fixing, about)),
    ],
    isAhead && note(withRange(`indicative for ${indicative.date}: ${indicative.rates[id]}%`, indicative.uncertainty_bp[id])));
}

function recent(histories, { listed, now: { attention } }) {
  const missing = attention.filter((each) => TERM.includes(each.benchmark) && each.state !== "flagged");
  const days = [...new Set([...histories.flat(), ...missing].map((each) => each.date))].sort().reverse().slice(0, RECENT_DAYS);
  const cell = (id, fixings) => (day) => {
    const fixing = fixings.find((each) => each.date === day), owed = missing.find((each) => each.benchmark === id && each.date === day);
    if (!fixing) return owed ? link(fixingUrl(id, day), tag(owed.state, "error")) : DASH;
    const remarks = marksOf(fixing, attention).map(([text, kind]) => html("small", { class: kind }, text.split(":")[0]));
    return [valueLink(fixing, listed.get(id)), rangeOf(fixing), remarks, fixing.official && html("small", { class: "text" }, officialText(fixing, listed.get(id)))];
  };
  return table("Recent Term SOFR fixings", [
    ["date", (day) => link(`#/date/${day}`, day)], ...TERM.map((id, index) => [tenorOf(id), cell(id, histories[index])]),
  ], days, (day) => day);
}

// The indicative curve while it is ahead of the last fixing, and else that fixing's own.
async function curveSheet(indicative, fixing) {
  if (fixing && fixing.date >= (indicative?.date ?? "")) {
    const { workings } = await api(`fixings/${fixing.benchmark}/${fixing.date}/workings`, "workings", "fixings");
    const all = workings.intervals ?? [];
    if (workings.contracts) return { day: workings.sampling_day, curve: workings, starts: all.map((each) => each.start), volumes: all.map((each) => each.volume) };
  }
  if (!indicative) return null;
  const { sampling_day: day, edges, volumes, elapsed } = indicative;
  return { indicative: true, day, curve: indicative.curve, starts: edges.slice(0, -1), volumes, running: elapsed < 1 ? volumes.length - 1 : null };
}

function runningRates(aggregates, fixings) {
  const ahead = aggregates.filter((each) => each.type === "repo_rate" && each.rate && each.date > (fixings.get(each.benchmark)?.date ?? ""));
  return new Map(ahead.toReversed().map((each) => [each.benchmark, each]));
}
