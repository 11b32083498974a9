// The workings of one fixing: its checks, inputs, residuals and revisions.
import { Refusal, api } from "./api.js";
import { facts, html, link, note, section, table, title, unbroken, wideSection } from "./dom.js";
import { DASH, benchmarkUrl, bp, chicago, count, fixingUrl, inWords, isDay, spaced, utc, withRange, withUnit } from "./format.js";
import { delayTag, rangeOf, tag, tagsOf } from "./marks.js";
import { curve, intervals, residuals, specials } from "./panels.js";
import { noticeList, officialText } from "./tables.js";
import { aboutOf } from "./view-benchmark.js";

const RESULTS = new Map([[false, ["failed", "error"]], [true, ["passed", "good"]], [null, ["not run", "info"]]]);
const SHOWN_APART = ["prices", "warning", "failed_checks", "decision", "cause", "uncertainty_bp", "rests_on", "unchecked_prices"];
const PERCENTS = ["source_value", "spread"];

export async function fixing({ path: [given, date], query, listed, now: { attention } }) {
  const about = aboutOf(given, listed), id = about.benchmark;
  if (!isDay(date)) throw new Refusal(`"${date ?? ""}" is no date: write one like 2024-09-17`);
  const revision = query.has("revision") ? `?revision=${encodeURIComponent(query.get("revision"))}` : "";
  const path = `fixings/${encodeURIComponent(id)}/${date}/workings${revision}`;
  const owed = attention.find((each) => each.benchmark === id && each.date === date && each.state !== "flagged");
  const head = (...content) => html("section", { id: "summary", class: "wide" }, title(`${about.description} for `, unbroken(date)),
    note(`${id}. See `, link(benchmarkUrl(id), "its history"), ", or ", link(`#/date/${date}`, "all fixings of this date"), "."), content);
  let found;
  try {
    found = await api(path, "fixings", "workings", "notices", "supplied");
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return head(owed && owedFigure(owed), html("p", {}, `The board has no workings to show: ${error.message}`));
  }
  const withQuality = (each) => ({ ...each, quality: found.quality[each.revision] });
  const { workings, notices } = found, revisions = found.revisions.map(withQuality);
  return [
    head(found.fixing ? published({ ...found, fixing: withQuality(found.fixing), revisions }, about, attention) : held(workings, owed, about), note(link(`api/v1/${path}`, "These workings as JSON"))),
    wideSection("checks", "Checks", checks(workings.checks)),
    workings.contracts && termInputs(workings),
    workings.analytics && repoInputs(workings, found.fixing?.value ?? workings.held.value),
    workings.accruals && wideSection("inputs", "Inputs: each day's accrual", accruals(workings.accruals)),
    revisions.length > 0 && wideSection("revisions", "Revisions", table("Revisions", [
      ["revision", (each) => link(`${fixingUrl(id, date)}?revision=${each.revision}`, `revision ${each.revision}`)],
      ["value", (each) => [withUnit(each.value, about), rangeOf(each)]],
      ["status", (each) => [spaced(each.status), each.quality.phrases.map((phrase) => html("small", {}, phrase))]],
      ["published", (each) => utc(each.published_at), "roomy"], ["reason", (each) => each.reason ?? DASH, "text"],
    ], revisions)),
    notices.length > 0 && wideSection("notices", "Notices", noticeList(notices)),
  ];
}

const owedFigure = (owed) => html("p", {}, html("span", { class: "figure error" }, owed.state === "held" ? "Held" : "Late"), " ", delayTag(owed));

// The rates of a family are held together, so a check of another may be the cause.
const held = ({ held: { value, findings }, checks: own, uncertainty }, owed, about) => [
  owed ? owedFigure(owed) : html("p", { class: "figure error" }, "Not published"),
  html("p", {}, `The calculation gave ${withRange(withUnit(value, about), uncertainty?.range_bp)}, which is no fixing: `,
    owed?.state === "late" ? "not all of its input has been read yet." : `a check failed${owed ? ", and an operator must decide" : ""}.`),
  html("ul", { class: "log" }, Object.entries(findings ?? {}).filter(([name]) => !own.some((each) => each.name === name && each.passed === false))
    .map(([name, finding]) => html("li", {}, tag(name, "error"), " ", finding))),
];

function published({ fixing: shown, revisions, remarks, official, workings }, about, attention) {
  const { detail } = shown, last = revisions.at(-1);
  const detailText = (name, value) => {
    if (name === "source") return link(benchmarkUrl(value), value);
    return name.endsWith("_volume") ? count(value) : inWords(value) + (PERCENTS.includes(name) ? "%" : "");
  };
  return [
    html("p", {}, html("span", { class: "figure" }, withUnit(shown.value, about)), " ", rangeOf(shown), " ", tagsOf(shown, attention)),
    shown.revision < last.revision && html("p", { class: "error" }, `This is revision ${shown.revision}, which has been replaced by `,
      link(fixingUrl(shown.benchmark, shown.date), withUnit(last.value, about)), last.quality.range && [" ", rangeOf(last)], "."),
    "warning" in detail && html("p", { class: "error" }, `Warning: ${detail.warning}`, detail.failed_checks && `: ${detail.failed_checks.join(", ")}`, "."),
    remarks.map((remark) => html("p", {}, remark)),
    facts([
      ["published", utc(shown.published_at)], ["reason", shown.reason], ["supplied", officialText({ official }, about)],
      ...Object.entries(detail).filter(([name]) => !SHOWN_APART.includes(name)).map(([name, value]) => [spaced(name), detailText(name, value)]),
      ["left out by an operator", workings.excluded?.join(", ")], ["version of the conventions", shown.settings], ["hash", shown.hash],
    ]),
  ];
}

function checks(all) {
  if (!all.length) return note("This fixing has no checks of its own. A fixing that is made from another carries that one's warning.");
  const columns = [
    ["check", (each) => [each.name, " ", tag(...RESULTS.get(each.passed))], "text"],
    ["what it found", (each) => (each.finding ? each.finding + (each.disclosure ?? "") : inWords(each.figures) || DASH), "text"],
  ];
  const failed = all.filter((each) => each.passed === false), others = all.filter((each) => each.passed !== false);
  const passed = others.filter((each) => each.passed).length;
  return [
    failed.length > 0 && table("Failed checks", columns, failed, (each) => each.name),
    others.length > 0 && html("details", {}, html("summary", {}, `${passed} passed, and ${others.length - passed} lacked the data to run`),
      table("Other checks", columns, others, (each) => each.name)),
  ];
}

function termInputs(workings) {
  const { contracts, sensitivities, settlements = {}, sampling_day: day } = workings, all = workings.intervals ?? [];
  return [
    section("curve", "The fitted curve", note(`The overnight rate starts at ${workings.overnight_rate}%, and steps only after FOMC meetings.`), curve(day, workings)),
    section("residuals", "Residuals", note("Each price less the price that the curve gives, in basis points."), residuals(contracts)),
    wideSection("inputs", `Inputs: the futures prices ${workings.prices_from === "prior_inputs" ? "from before" : "of"} ${day}`, table("Futures prices", [
      ["contract", (each) => each.symbol], ["period", (each) => `${each.start} to ${each.end}`, "roomy"],
      ["price", (each) => each.price], ["fitted price", (each) => each.fitted, "roomy"], ["residual", (each) => bp(each.residual_bp)],
      sensitivities && ["sensitivity", (each) => sensitivities[each.symbol]],
    ], contracts, (each) => each.symbol),
    note("A sensitivity is how many basis points the calculated rate moves when the contract's rate rises by one.")),
    Object.keys(settlements).length > 0 && wideSection("settlements", "How the day's highs and lows moved the settlements", table("Settlements", [
      ["contract", ([symbol]) => symbol], ["settlement", ([, each]) => each.settlement], ["low", ([, each]) => each.low ?? DASH],
      ["high", ([, each]) => each.high ?? DASH], ["moved to", ([, each]) => each.moved_to, "roomy"], ["move", ([, each]) => bp(each.move_bp)],
    ], Object.entries(settlements), ([symbol]) => symbol)),
    all.some((each) => each.volume) && wideSection("intervals", "Observation intervals", intervals(all.map((each) => each.start), all.map((each) => each.volume)),
      all.filter((each) => each.volume).map((each) => html("details", {}, html("summary", {}, `Prices from ${chicago(each.start)}`),
        table(`Prices from ${chicago(each.start)}`, [
          ["contract", ([symbol]) => symbol], ["first estimate", ([, price]) => price.seed], ["from", ([, price]) => spaced(price.source)],
          ["bid and ask", ([symbol]) => each.quotes[symbol]?.map((side) => side ?? DASH).join(" / ") ?? DASH], ["selected", ([, price]) => price.selected],
        ], Object.entries(each.contracts))))),
  ];
}

function repoInputs({ analytics, cut_rate: cut, ...workings }, value) {
  const part = (each) => (!each?.trades ? "no trades" : `${each.rate}%, from ${count(each.trades)} trades of ${count(each.volume)}`);
  return [
    section("inputs", "Inputs", facts([
      ["eligible trades", count(workings.trades ?? 0)], ["general collateral", part(analytics.general)], ["special collateral", part(analytics.special)],
      ["trades that the filter removed", workings.filtered_trades], ["rate before rounding", workings.unrounded && `${workings.unrounded}%`],
      ["venues not heard from", workings.absent_venues?.join(", ")],
    ])),
    section("specials", "Specials and their cut", note("Trades in one named bond, in millions at each rate. The filter removes those at the lowest rates."),
      specials(analytics.specials ?? [], cut, value)),
  ];
}

const accruals = (rows) => table("Each day's accrual", [
  ["day", (each) => each.day], ["uses the rate of", (each) => each.rate_of], ["rate", (each) => `${each.rate}%`], ["days", (each) => each.days],
  ["growth", (each) => each.growth, "roomy"], ["rate so far", (each) => `${each.rate_so_far}%`],
], rows);
