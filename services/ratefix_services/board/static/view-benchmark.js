// One benchmark through time.
import { Refusal, latest } from "./api.js";
import { html, link, note, table, title, wideSection } from "./dom.js";
import { DASH, benchmarkUrl, bp, changeOf, fixingUrl, utc, withUnit } from "./format.js";
import { historyChart, inRange, rangeChoices } from "./history.js";
import { alerts, rangeNote, tagsOf } from "./marks.js";
import { valueLink } from "./tables.js";

const MOST_ROWS = 100;

export function aboutOf(id, listed) {
  if (!listed.has(id?.toUpperCase())) throw new Refusal(`there is no benchmark "${id ?? ""}"`);
  return listed.get(id.toUpperCase());
}

export async function benchmark({ path, query, listed, now: { attention } }) {
  const about = aboutOf(path[0], listed), id = about.benchmark, last = (await latest(id)).get(id);
  const { range, from, histories: [fixings] } = await inRange([id], last?.date, query);
  const rows = fixings.slice(0, MOST_ROWS).map((each, index) => ({ ...each, change: difference(each.value, fixings[index + 1]?.value) }));
  const hasOfficial = rows.some((each) => each.official);
  const csv = `api/v1/fixings/${encodeURIComponent(id)}?format=csv&limit=1000${from ? `&from=${from}` : ""}`;
  return [
    alerts(attention.filter((each) => each.benchmark === id), listed),
    html("section", { id: "history", class: "wide" }, title(about.description),
      note(`${id}, published at ${about.time} in ${about.zone}.`),
      rangeChoices(range, benchmarkUrl(id)), historyChart(`History of ${about.description}`, [fixings], about)),
    wideSection("recent", "Fixings", table(`Fixings of ${about.description}`, [
      ["date", (each) => [link(fixingUrl(id, each.date), each.date), " ", tagsOf(each, attention)], "text"],
      ["value", (each) => valueLink(each, about)],
      rows.some((each) => each.quality.range) && ["range", (each) => each.quality.range ?? DASH],
      ["change", (each) => changeOf(each, about)],
      hasOfficial && ["official", ({ official }) => (official ? withUnit(official.value, about) : DASH)],
      hasOfficial && ["ours less official", ({ official }) => bp(official?.gap_bp)],
      ["published", (each) => utc(each.published_at), "roomy"],
    ], rows, (each) => each.date), rangeNote(rows),
    note(fixings.length > MOST_ROWS && `These are the latest ${MOST_ROWS} of the ${fixings.length} in the range. `,
      html("a", { href: csv, download: `${id}.csv` }, fixings.length > 1000 ? "The latest 1,000 as CSV" : "The range as CSV"))),
  ];
}

const difference = (value, before) => (before == null ? null : (value - before).toFixed(value.split(".")[1]?.length ?? 0));
