// The header: whether the page can be trusted now, the market time, and the next publication.
import { connection } from "./api.js";
import { byId, html, patch } from "./dom.js";
import { chicago, duration, familyName, utc } from "./format.js";

const STALE_MS = 8000, LAGGING_RECORDS = 5000, QUIET_SECONDS = 120;
const VIEWS = [["", "Overview"], ["date", "By date"], ["operations", "Operations"]];

function staleness(isLoading) {
  const { status, heardAt } = connection;
  if (Date.now() - heardAt > STALE_MS) return "no connection";
  if (status.problem) return "no link to Kafka";
  return status.lag > LAGGING_RECORDS ? "catching up" : !isLoading && "cannot load";
}

// It is green only when the system is live and nothing is held, late waiting to be restated or without input.
function stateOf({ mode, stalled, attention, without_input: withoutInput }) {
  if (mode === "waiting") return ["no word from the fixing service", "warning"];
  const counts = [["held", "held"], ["late", "late"], ["flagged", "may be restated"]]
    .map(([state, words]) => [attention.filter((each) => each.state === state).length, words]).filter(([number]) => number);
  const troubles = [stalled && "the fixing service has stopped", ...counts.map((each) => each.join(" "))].filter(Boolean);
  if (troubles.length) return [troubles.join(", "), stalled || attention.some((each) => each.state !== "flagged") ? "error" : "warning"];
  if (withoutInput.length) return [`${mode}, with input missing`, "warning"];
  const quiet = connection.status.quiet_seconds;
  return [mode + (quiet >= QUIET_SECONDS ? `, quiet for ${duration(Math.round(quiet / 60))}` : ""), mode === "live" ? "good" : "info"];
}

function clockOf({ time, next: [next] }) {
  const wait = next && duration(Math.ceil((Date.parse(next.at) - Date.parse(time)) / 60000));
  return [
    html("span", {}, "Market time ", html("strong", {}, utc(time)), ` (${chicago(time)} in Chicago)`), " ",
    html("span", {}, next ? ["Next: ", html("strong", {}, familyName(next.family)), ` at ${utc(next.at)}, in ${wait}`] : "No publication is due."),
  ];
}

// `now` is the last answer of the status route, and `isLoading` whether the API has been answering.
export function drawHeader(view, now, isLoading) {
  const isStarting = !(now && connection.status) && performance.now() < STALE_MS, stale = !isStarting && staleness(isLoading);
  const [text, kind] = stale ? [`stale: ${stale}`, "error"] : now && !isStarting ? stateOf(now) : ["connecting", "info"];
  document.body.classList.toggle("stale", Boolean(stale));
  patch(byId("state"), text);
  byId("state").className = kind;
  patch(byId("nav"), VIEWS.map(([name, words]) => html("a", { href: `#/${name}`, "aria-current": name === view && "page" }, words)));
  patch(byId("clock"), now?.time && clockOf(now));
  patch(byId("banner"), connection.status?.banner);
  byId("banner").hidden = !connection.status?.banner;
}
