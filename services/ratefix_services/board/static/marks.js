// Says, wherever a value is shown, what is unusual about it. Each mark is a word, so that none rests on colour.
import { html, link } from "./dom.js";
import { benchmarkUrl, duration, familyName, fixingUrl } from "./format.js";

// By status: the mark, and what it means.
export const STATUSES = {
  calculated: [null, "It is calculated by the methodology."],
  estimated: ["estimated", "It is made from settlement prices or bars, and not from a whole day's ticks."],
  prior_inputs: ["fallback: prior inputs", "The day had too little data, so the curve is fitted to the prices of the day before."],
  shifted: ["fallback: shifted", "It is the last value, moved as its inputs moved."],
  carried: ["fallback: carried", "The day had too little data, so this is the last value again."],
  overridden: ["overridden", "An operator set this value."],
};

export const tag = (text, kind = "warning") => html("span", { class: `tag ${kind}` }, text);

// As [text, kind]. `attention` is the status's list of what is held, flagged or late.
export function marksOf(fixing, attention = []) {
  const isFlagged = attention.some((each) => each.state === "flagged" && each.benchmark === fixing.benchmark && each.date === fixing.date);
  return [
    "warning" in fixing.detail && ["marked: may be wrong", "error"],
    fixing.status !== "calculated" && [STATUSES[fixing.status][0], fixing.status === "estimated" ? "info" : "warning"],
    "rests_on_fallback" in fixing.detail && ["rests on a fallback", "warning"],
    fixing.revision > 0 && [`restated: revision ${fixing.revision}`, "warning"],
    isFlagged && ["may be restated", "warning"],
  ].filter(Boolean);
}

export const tagsOf = (fixing, attention) => marksOf(fixing, attention).map(([text, kind]) => [tag(text, kind), " "]);

// The latest fixing of a benchmark that is held or late.
export const missingOf = (id, attention) =>
  attention.filter((each) => each.benchmark === id && each.state !== "flagged").sort((a, b) => a.date.localeCompare(b.date)).at(-1);

export function missingText({ state, minutes_late: minutes }) {
  const delay = minutes == null ? "" : `${duration(minutes)} late`;
  return state === "held" ? `held${delay && `, ${delay}`}` : delay || "late";
}

export const missingTag = (missing) => link(fixingUrl(missing.benchmark, missing.date), tag(`${missing.date}: ${missingText(missing)}`, "error"));

// One line for each family, day and state that needs attention.
export function alerts(attention, listed) {
  if (!attention.length) return null;
  const groups = new Map();
  for (const each of attention) {
    const key = [listed.get(each.benchmark)?.family ?? each.benchmark, each.state === "flagged" || each.date, each.state].join();
    groups.set(key, [...(groups.get(key) ?? []), each]);
  }
  return html("section", { id: "alerts", class: "wide alert", "aria-label": "Needs attention" },
    html("ul", {}, [...groups.values()].map((group) => alert(group, listed))));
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
