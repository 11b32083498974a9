// Draws the view that the address names, and draws it again whenever its data changes.
import { Refusal, changed, connection, listen, listing, situation } from "./api.js";
import { drawCharts } from "./chart.js";
import { byId, html, link, note, patch, title } from "./dom.js";
import { drawHeader } from "./header.js";
import { benchmark } from "./view-benchmark.js";
import { fixing } from "./view-fixing.js";
import { byDate, search } from "./view-lists.js";
import { operations } from "./view-operations.js";
import { overview } from "./view-overview.js";

const REFRESH_MS = 500, STATUS_MS = 15000, LOADING_MS = 8000;
// A view takes { path, query, listed, now }, and gives its content. It begins with a title.
const VIEWS = new Map(Object.entries({ "": overview, benchmark, fixing, date: byDate, search, operations }));

let now = null, shown = null, drawings = 0, failingSince = null;

function address() {
  const [place, ...query] = location.hash.replace(/^#\/?/, "").split("?"), [view, ...path] = place.split("/");
  return { place, view, path, query: new URLSearchParams(query.join("?")) };
}

const message = (heading, text) => html("section", { class: "wide" }, title(heading), note(text), link("#/", "Go to the overview"));

async function contentOf({ view, path, query }) {
  try {
    const [listed, status] = await Promise.all([listing(), situation()]);
    now = status;
    if (!VIEWS.has(view)) throw new Refusal("the board has no such view");
    return await VIEWS.get(view)({ path: path.map(decodeURIComponent), query, listed, now });
  } catch (error) {
    if (error instanceof Refusal || error instanceof URIError) return message("Not found", `${error.message}.`);
    throw error;
  }
}

async function draw() {
  const drawing = ++drawings, wanted = address();
  connection.hasNews = false;
  try {
    const content = await contentOf(wanted);
    if (drawing === drawings) show(wanted, content);
    failingSince = null;
  } catch (error) {
    console.warn(error);
    connection.hasNews = true;
    failingSince ??= Date.now();
    // Another view's figures must not stand under this address.
    if (drawing === drawings && shown !== wanted.place) show({ place: null }, message("Waiting for the board", "It does not answer yet. This page keeps trying."));
  }
  header();
}

function show({ place, view, query }, content) {
  const main = byId("view"), isNew = place !== shown, isTyping = document.activeElement === byId("search");
  if (isNew) main.replaceChildren();
  patch(main, content);
  drawCharts();
  document.title = `${main.querySelector("h1").textContent} \u2013 ratefix`;
  if (!isTyping) byId("search").value = view === "search" ? query.get("q") ?? "" : "";
  if (isNew && shown != null && !isTyping) main.querySelector("h1").focus({ preventScroll: true });
  if (isNew) window.scrollTo(0, history.state?.scroll ?? 0);
  shown = place;
}

const header = () => drawHeader(address().view, now, Date.now() - (failingSince ?? Infinity) < LOADING_MS);
const keepScroll = () => history.replaceState({ scroll: window.scrollY }, "");

async function refresh() {
  if (connection.hasNews) await draw();
  setTimeout(refresh, REFRESH_MS);
}

byId("search").addEventListener("input", ({ target }) => {
  const url = `#/search?q=${encodeURIComponent(target.value)}`;
  // One step of Back leaves the search, however many letters were typed.
  if (address().view !== "search") {
    keepScroll();
    history.pushState(null, "", url);
  }
  history.replaceState(null, "", url);
  draw();
});
document.addEventListener("submit", (event) => {
  event.preventDefault();
  location.hash = `#/date/${event.target.elements.day.value}`;
});
document.addEventListener("click", ({ target }) => target.closest("a") && keepScroll());
window.addEventListener("hashchange", () => {
  byId("search").blur();
  draw();
});
window.addEventListener("resize", drawCharts);
history.scrollRestoration = "manual";
// A fixing service that has stopped sends nothing, so its silence has to be asked about.
setInterval(() => changed("status"), STATUS_MS);
setInterval(header, REFRESH_MS);
listen();
refresh();
