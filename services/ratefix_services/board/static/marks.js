// Says, wherever a value is shown, what is unusual about it. Each mark is a word, so that none rests on colour.
import { html, link, note } from "./dom.js";
import { benchmarkUrl, duration, familyName, fixingUrl } from "./format.js";

const STATUS_MARKS = {
  estimated: ["estimated", "info"],
  prior_inputs: ["fallback: prior inputs", "warning"],
  shifted: ["fallback: shifted", "warning"],
  carried: ["fallback: carried", "warning"],
  overridden: ["overridden", "warning"],
};

export const tag = (text, kind = "warning") => html("span", { class: `tag ${kind}` }, text);

// As [text, kind]. `attention` is the status's list of what is held, flagged or late.
export function marksOf(fixing, attention = []) {
  const isFlagged = attention.some((each) => each.state === "flagged" && each.benchmark === fixing.benchmark && each.date === fixing.date);
  const isApproved = fixing.detail.decision?.kind === "approve", { rests_on: grounds, phrases } = fixing.quality;
  const restsOn = (ground, index) => !(ground === "approved" && isApproved) && [phrases[index], ground === "estimated" ? "info" : "warning"];
  return [
    "warning" in fixing.detail && ["marked: may be wrong", "error"],
    STATUS_MARKS[fixing.status],
    isApproved && ["approved: failed a check", "warning"],
    ...grounds.map(restsOn),
    fixing.revision > 0 && [`restated: revision ${fixing.revision}`, "warning"],
    isFlagged && ["may be restated", "warning"],
  ].filter(Boolean);
}

export const tagsOf = (fixing, attention) => marksOf(fixing, attention).map(([text, kind]) => [tag(text, kind), " "]);

export const rangeOf = ({ quality }) => quality.range && html("small", { class: "range" }, quality.range);
// Says once, in plain sight, what the ranges of some fixings mean.
export const rangeNote = (fixings) => fixings.some((each) => each?.quality.range)
  && note("If the input is sound, the official rate should lie within a value's range (\u00B1) nine times in ten.");

// The latest fixing of a benchmark that is held or late.
export const missingOf = (id, attention) =>
  attention.filter((each) => each.benchmark === id && each.state !== "flagged").sort((a, b) => a.date.localeCompare(b.date)).at(-1);

export function missingText({ state, minutes_late: minutes }) {
  const delay = !minutes ? "" : `${duration(minutes)} late`;
  return state === "held" ? `held${delay && `, ${delay}`}` : delay || "late";
}

export const delayTag = ({ minutes_late: minutes }) => minutes > 0 && tag(`${duration(minutes)} late`, "error");
export const missingTag = (missing) => link(fixingUrl(missing.benchmark, missing.date), tag(`${missing.date}: ${missingText(missing)}`, "error"));

// One line for each family, day and state that needs attention.
export function alerts(attention, listed, withoutInput = []) {
  if (!attention.length && !withoutInput.length) return null;
  const groups = new Map();
  for (const each of attention) {
    const key = [listed.get(each.benchmark)?.family ?? each.benchmark, each.state === "flagged" || each.date, each.state].join();
    groups.set(key, [...(groups.get(key) ?? []), each]);
  }
  return html("section", { id: "alerts", class: "wide alert", "aria-label": "Needs attention" },
    html("ul", {}, [...groups.values()].map((group) => alert(group, listed)),
      withoutInput.length > 0 && html("li", {}, html("strong", {}, "No input has ever come for: "), `${withoutInput.map(familyName).join(", ")}.`)));
}

function alert(group, listed) {
  const [first] = group, about = listed.get(first.benchmark), checks = [...new Set(group.flatMap((each) => each.failed_checks))];
  const days = new Set(group.map((each) => each.date)), when = days.size > 1 ? `${days.size} days` : first.date;
  const name = !about ? `A change to ${first.benchmark}` : group.length > 1 ? `${familyName(about.family)} (${group.length} fixings)` : about.description;
  const state = first.state === "flagged" ? "may be restated" : missingText(first);
  return html("li", {}, html("strong", {}, `${name} for ${when}: ${state}. `),
    checks.length > 0 && `Failed checks: ${checks.join(", ")}. `, first.state !== "late" && "An operator must decide. ",
    about && link(fixingUrl(first.benchmark, first.date), "See why"));
}

// A benchmark's plain name as a link to its history, with its id below.
export const named = (about) => [link(benchmarkUrl(about.benchmark), about.description), html("small", {}, about.benchmark)];
