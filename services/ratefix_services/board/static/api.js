// Reads the API. An answer is kept until the event stream says that a table behind it has changed.

const RETRY_MS = 2000, TIMEOUT_MS = 20000;
const answers = new Map();

export const connection = { status: null, heardAt: 0, hasNews: true };

// The API's own word that a request is wrong, which trying again cannot mend.
export class Refusal extends Error {}

async function fetched(path) {
  const answer = await fetch(`api/v1/${path}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (answer.ok) return answer.json();
  const { error } = await answer.json();
  throw answer.status < 500 ? new Refusal(error) : new Error(error);
}

export function api(path, ...tables) {
  if (!answers.has(path)) {
    const answer = fetched(path);
    answers.set(path, { answer, tables });
    answer.catch(() => answers.delete(path));
  }
  return answers.get(path).answer;
}

export function changed(table) {
  for (const [path, { tables }] of answers) if (!table || tables.includes(table)) answers.delete(path);
  connection.hasNews = true;
}

export const listing = async () => new Map((await api("benchmarks")).benchmarks.map((each) => [each.benchmark, each]));
export const situation = () => api("status", "status", "fixings");

export async function latest(globs) {
  const { fixings } = await api(`latest?only=${encodeURIComponent(globs)}`, "fixings", "supplied");
  return new Map(fixings.map((each) => [each.benchmark, each]));
}

// A benchmark's fixings from a day on, newest first, each with its quality, and its official value if it has one.
export async function historyOf(id, from, most = Infinity) {
  const found = [], path = `fixings/${encodeURIComponent(id)}?limit=${Math.min(most, 1000)}${from ? `&from=${from}` : ""}`;
  for (let cursor = ""; cursor != null && found.length < most;) {
    const page = await api(path + cursor, "fixings", "supplied");
    found.push(...page.fixings.map((each) => ({ ...each, official: page.official[each.date], quality: page.quality[each.date] })));
    cursor = page.next && `&cursor=${page.next}`;
  }
  return found;
}

export function listen() {
  const stream = new EventSource("api/v1/stream?events=status");
  stream.addEventListener("open", () => changed());
  stream.addEventListener("status", (event) => {
    const before = connection.status?.versions ?? {};
    Object.assign(connection, { status: JSON.parse(event.data), heardAt: Date.now() });
    for (const [table, version] of Object.entries(connection.status.versions)) if (version !== before[table]) changed(table);
  });
  // The page reloads its data on every connection, so it has no need of the events that it missed.
  stream.addEventListener("error", () => {
    stream.close();
    setTimeout(listen, RETRY_MS);
  });
}
