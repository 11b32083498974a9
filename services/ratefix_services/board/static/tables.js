// Tables of fixings, notices and FOMC meetings.
import { html, link, note, table } from "./dom.js";
import { DASH, bp, changeOf, fixingUrl, signed, utc, withUnit } from "./format.js";
import { missingOf, missingTag, named, rangeNote, rangeOf, tag, tagsOf } from "./marks.js";

export const valueLink = (fixing, about) => link(fixingUrl(fixing.benchmark, fixing.date), withUnit(fixing.value, about));
export const officialText = ({ official }, about) => official && `official ${withUnit(official.value, about)}, gap ${bp(official.gap_bp)}`;

// One row for each id. `fixings` is a map by id, and `more` has further columns, whose cells take an id.
export function benchmarksTable(label, ids, fixings, { listed, now: { attention } }, ...more) {
  const cell = (text) => (id) => (fixings.has(id) ? text(fixings.get(id), listed.get(id)) : DASH);
  const marks = (id) => {
    const missing = missingOf(id, attention);
    return [fixings.has(id) && tagsOf(fixings.get(id), attention), missing && missingTag(missing)];
  };
  const hasOfficial = ids.some((id) => fixings.get(id)?.official);
  return [table(label, [
    ["benchmark", (id) => [named(listed.get(id)), marks(id)], "text"],
    ["value", cell((fixing, about) => [valueLink(fixing, about), rangeOf(fixing), html("small", {}, fixing.date)])],
    ["change", cell(changeOf)],
    hasOfficial && ["official, and gap", cell(({ official }, about) =>
      (official ? [withUnit(official.value, about), html("small", {}, bp(official.gap_bp))] : DASH))],
    ...more,
  ], ids, (id) => id), rangeNote(ids.map((id) => fixings.get(id)))];
}

export const noticeList = (notices) => (!notices.length ? note("There are none.") : html("ul", { class: "log" }, notices.map((each) =>
  html("li", {}, html("small", {}, utc(each.at)), " ", tag(`${each.severity}: ${each.code}`, each.severity), " ", each.message))));

const BASES = {
  indicative: "from the indicative curve, on the prices of",
  published: "from the published curve, on the prices of",
  doubted: "from a curve that FAILED A CHECK and may be wrong, on the prices of",
};

function odds(chances) {
  const likeliest = Math.max(...chances.map((each) => +each.percent));
  return chances.map(({ move_bp: move, percent }) => html("span", { class: "odds" },
    html("span", { class: "step" }, move ? bp(move) : "no move"), " ", html(+percent === likeliest ? "strong" : "span", {}, `${percent}%`)));
}

export function meetingTable({ meetings, basis, sampling_day: day, compared_with: before, overnight_rate: overnight }, time) {
  if (!meetings.length) return note("No curve has been fitted yet.");
  return [
    html("p", { class: basis === "doubted" ? "error" : "note" },
      `Implied by SOFR futures, and not by federal funds futures: ${BASES[basis]} ${day}. The overnight rate starts at ${overnight}%.`),
    table("FOMC meetings", [
      ["meeting", (each) => [each.date + (each.estimated ? "*" : ""), each.date < (time ?? "").slice(0, 10) && html("small", {}, "now past")]],
      ["implied rate", (each) => `${each.implied_rate}%`],
      ["move, bp", (each) => signed(each.move_bp)],
      ["total so far, bp", (each) => signed(each.total_bp)],
      ["day's change, bp", (each) => (each.change_bp == null ? DASH : signed(each.change_bp))],
      ["chances for the move", (each) => odds(each.chances), "chances"],
      ["chances for the total", (each) => odds(each.total_chances), "roomy"],
    ], meetings),
    note(before && `The day's change is that of the implied rate since ${before}. `,
      "The chances are those of the two nearest steps of 25 bp that give the figure on average.",
      meetings.some((each) => each.estimated) && " A star marks a date that is estimated."),
  ];
}
