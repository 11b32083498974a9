// Loads the API's answers, draws them, and loads again whatever the event stream says has changed.
import { html, nothing, show } from "./dom.js";
import { TERM, curvePanels, history, signed, specials, throughTheDay } from "./panels.js";

const STALE_MS = 8000, REFRESH_MS = 500, RETRY_MS = 2000, LAGGING_RECORDS = 5000, MOST_FOUND = 40;
const FEATURED = /^(SOFR-|TSFI(01|03|06|12)$|USDCFIFCTSA)/;

const data = { listed: new Map(), latest: new Map(), indicative: { latest: null, series: [] }, running: new Map() };
const chosen = { history: TERM[1], repo: "RFR-EUR" };
const due = new Set();
let status = null, heardAt = 0;

async function api(path) {
  const answer = await fetch(`api/v1/${path}`);
  if (!answer.ok) throw new Error(`${path}: ${answer.status}`);
  return answer.json();
}

const workingsOf = (id) => data.latest.has(id) ? api(`fixings/${encodeURIComponent(id)}/${data.latest.get(id).date}/workings`) : null;

// By the table that they read.
const loaders = {
  async fixings() {
    if (!data.listed.size) data.listed = new Map((await api("benchmarks")).benchmarks.map((each) => [each.benchmark, each]));
    data.latest = new Map((await api("latest")).fixings.map((each) => [each.benchmark, each]));
    data.history = { id: chosen.history, ...(await api(`fixings/${encodeURIComponent(chosen.history)}`)) };
    await loaders.workings();
  },
  async workings() {
    [data.term, data.specials] = await Promise.all([workingsOf(TERM[0]), workingsOf(chosen.repo)]);
  },
  async indicative() { data.indicative = await api("indicative"); },
  async intraday() {
    const rates = (await api("intraday")).aggregates.filter((each) => each.type === "repo_rate" && each.rate);
    const ahead = rates.filter((each) => each.date > (data.latest.get(each.benchmark)?.date ?? ""));
    data.running = new Map(ahead.toReversed().map((each) => [each.benchmark, each]));
  },
  async notices() { data.notices = (await api("notices?limit=50")).notices; },
  async rejects() { data.rejects = (await api("rejects")).rejects.slice(0, 20); },
};

function choose(id) {
  chosen.history = id;
  if (id.startsWith("RFR-")) chosen.repo = id;
  due.add("fixings");
  document.getElementById("history-title").scrollIntoView({ behavior: "smooth", block: "center" });
}

const chooser = (id, text = id) =>
  html("button", { click: () => choose(id), "aria-pressed": id === chosen.history, title: data.listed.get(id)?.description ?? "" }, text);

function change({ benchmark, change: moved }) {
  if (moved == null) return "";
  return /^(TSF|SOFR-INDEX)/.test(benchmark) ? signed(+moved, moved.split(".")[1].length) : `${signed(moved * 100, 2)} bp`;
}

const state = ({ status: how, revision, reason }) => [
  how === "calculated" ? how : html("span", { class: "tag" }, how.replace("_", " ")),
  revision > 0 && html("span", { class: "tag", title: reason ?? "" }, `revision ${revision}`),
];

function table(ids, { described = false, running = false } = {}) {
  if (!ids.length) return nothing("Nothing to show.");
  const cell = (content, roomy) => html("td", roomy ? { class: "roomy" } : {}, content);
  const heads = [["id"], ["date", true], ["value"], ["change"], ["status", true], running && ["running", true]].filter(Boolean);
  return html("table", {},
    html("tr", {}, heads.map(([name, roomy]) => html("th", roomy ? { class: "roomy" } : {}, name))),
    ids.map((id) => {
      const fixing = data.latest.get(id), next = data.running.get(id);
      const unusual = fixing && (fixing.status !== "calculated" || fixing.revision > 0);
      return html("tr", { "data-id": id },
        cell([chooser(id), unusual && html("span", { class: "narrow" }, state(fixing)), described && html("small", {}, data.listed.get(id).description)]),
        cell(fixing?.date, true), cell(fixing?.value ?? "\u2013"), cell(fixing && change(fixing)), cell(fixing && state(fixing), true),
        running && cell(next && html("span", { class: "note", title: `For ${next.date}. Not a benchmark.` }, next.rate), true));
    }));
}

function tile(id, index) {
  const fixing = data.latest.get(id), next = data.indicative.latest;
  return html("div", { class: `tile c${index}`, "data-id": id }, chooser(id, id.slice(10)),
    html("strong", {}, fixing?.value ?? "\u2013"),
    fixing && [html("span", {}, change(fixing), fixing.change != null && ", ", state(fixing)), html("small", {}, fixing.date)],
    next && next.date > (fixing?.date ?? "") && html("span", {}, next.rates[id], " ", html("span", { class: "tag" }, "indicative")));
}

function curveSheet() {
  const next = data.indicative.latest, sheet = data.term?.workings;
  if (next && next.date > (data.term?.date ?? "")) return next;
  if (!sheet?.contracts) return next;
  const edges = [...sheet.intervals.map((each) => each.start), sheet.intervals.at(-1).end];
  return { sampling_day: sheet.sampling_day, curve: sheet, edges, volumes: sheet.intervals.map((each) => each.volume) };
}

function drawSearch() {
  const words = document.getElementById("search").value.toLowerCase().split(/\s+/).filter(Boolean);
  const found = [...data.listed.values()].filter((each) => words.every((word) => `${each.benchmark} ${each.description}`.toLowerCase().includes(word)));
  document.getElementById("results").hidden = !words.length;
  show("found", words.length > 0 && table(found.slice(0, MOST_FOUND).map((each) => each.benchmark), { described: true }),
    found.length > MOST_FOUND && nothing(`${found.length - MOST_FOUND} more: add a word to narrow the search.`));
}

function draw() {
  const ids = [...data.listed.keys()], when = (at) => html("small", {}, `${at.slice(0, 16).replace("T", " ")} UTC `);
  const focused = document.activeElement?.closest("[data-id]")?.dataset.id;
  show("tiles", TERM.map(tile));
  show("repo", table(ids.filter((id) => id.startsWith("RFR-")), { running: true }));
  show("derived", table(ids.filter((id) => FEATURED.test(id))), nothing("Search for the rest."));
  throughTheDay(data.indicative);
  curvePanels(curveSheet());
  specials(data.specials);
  if (data.history) history(data.history.id, data.listed.get(data.history.id).description, data.history.fixings);
  drawSearch();
  const list = (id, items) => {
    const element = document.getElementById(id), { scrollTop } = element;
    show(id, items?.length ? items : html("li", { class: "note" }, "None."));
    element.scrollTop = scrollTop;
  };
  list("notices", data.notices?.map((each) => html("li", {}, when(each.at), html("span", { class: each.severity }, each.code), " ", each.message)));
  list("rejects", data.rejects?.map((each) => html("li", {}, html("small", {}, `${each.position} `), each.message, html("code", {}, each.excerpt))));
  if (focused) document.querySelector(`[data-id="${CSS.escape(focused)}"] button`)?.focus({ preventScroll: true });
}

function drawState() {
  const trouble = Date.now() - heardAt > STALE_MS ? "no connection" : status.problem ? "no link to Kafka" : status.lag > LAGGING_RECORDS && "catching up";
  const quiet = status?.quiet_seconds >= 120 ? `, quiet for ${Math.round(status.quiet_seconds / 60)} min` : "";
  document.body.classList.toggle("stale", Boolean(trouble));
  show("state", trouble ? `stale: ${trouble}` : `live${quiet}`);
}

async function refresh() {
  const names = Object.keys(loaders).filter((name) => due.delete(name));
  try {
    for (const name of names) await loaders[name]();
    if (names.length) draw();
  } catch (error) {
    names.forEach((name) => due.add(name));
    console.warn(error);
  }
  drawState();
  setTimeout(refresh, REFRESH_MS);
}

function listen() {
  const stream = new EventSource("api/v1/stream");
  stream.addEventListener("open", () => Object.keys(loaders).forEach((name) => due.add(name)));
  for (const [kind, name] of [["fixing", "fixings"], ["notice", "notices"], ["indicative", "indicative"]]) {
    stream.addEventListener(kind, () => due.add(name));
  }
  stream.addEventListener("status", (event) => {
    const before = status?.versions ?? {};
    [status, heardAt] = [JSON.parse(event.data), Date.now()];
    for (const [name, version] of Object.entries(status.versions)) if (version !== before[name]) due.add(name);
    document.getElementById("banner").hidden = !status.banner;
    show("banner", status.banner);
  });
  // The page reloads its data on every connection, so it has no need of the events that it missed.
  stream.addEventListener("error", () => {
    stream.close();
    setTimeout(listen, RETRY_MS);
  });
}

document.getElementById("search").addEventListener("input", () => {
  drawSearch();
  window.scrollTo(0, 0);
});
window.addEventListener("resize", draw);
listen();
setTimeout(refresh, REFRESH_MS);
