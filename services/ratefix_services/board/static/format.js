// Writes values, times, names and addresses. A published value is shown with its own digits, and never as a float.

export const DAY = 86400000, DASH = "\u2013";
export const TERM = ["1M", "3M", "6M", "12M"].map((tenor) => `TERM-SOFR-${tenor}`);
export const tenorOf = (id) => id.split("-").at(-1);

const FAMILIES = {
  "term-sofr": "Term SOFR",
  "repo-eur": "Euro RepoFunds Rates",
  "repo-gbp": "Sterling RepoFunds Rate",
  "repo-jpy": "Yen RepoFunds Rate",
  "sofr-averages": "SOFR averages and index",
  "return-indices": "Return indices",
  "fallbacks-arrears": "LIBOR fallbacks in arrears",
  "fallbacks-average": "LIBOR fallbacks on SOFR averages",
  "fallbacks-term": "LIBOR fallbacks on Term SOFR",
};
export const familyName = (family) => FAMILIES[family] ?? family;

export const withUnit = (value, about) => (about.unit === "percent" ? `${value}%` : value);
export const signed = (text) => (+text > 0 ? `+${text}` : `${text}`);
export const bp = (text) => (text == null ? DASH : `${signed(text)} bp`);
// A fixing's range comes in words from the API. This writes the same for a figure that is no fixing.
export const withRange = (text, range) => (range == null ? text : `${text} \u00B1${(+range).toFixed(2)}\u00A0bp`);
export const count = (number) => Number(number).toLocaleString("en-US");
export const spaced = (name) => name.replaceAll("_", " ");

export function changeOf({ change }, about) {
  if (change == null) return DASH;
  const places = change.split(".")[1]?.length ?? 0;
  return about.unit === "percent" ? bp((change * 100).toFixed(Math.max(places - 2, 0))) : signed(change);
}

export const isoDay = (time) => new Date(time).toISOString().slice(0, 10);
export const isDay = (text) => /^\d{4}-\d\d-\d\d$/.test(text) && !isNaN(Date.parse(text)) && isoDay(Date.parse(text)) === text;
export const utc = (instant) => `${instant.slice(0, 16).replace("T", " ")} UTC`;
export const chicago = (time) =>
  new Date(time).toLocaleTimeString("en-GB", { timeZone: "America/Chicago", hour: "2-digit", minute: "2-digit" });
export const month = (time) =>
  new Date(time).toLocaleDateString("en-US", { timeZone: "UTC", month: "short", year: "2-digit" }).replace(" ", " \u2019");

export function duration(minutes) {
  if (minutes < 120) return `${minutes} min`;
  return minutes < 48 * 60 ? `${Math.floor(minutes / 60)} h ${minutes % 60} min` : `${Math.floor(minutes / 1440)} days`;
}

// Figures of any shape, on one line.
export function inWords(value) {
  if (Array.isArray(value)) return value.map(inWords).join(", ") || "none";
  if (value && typeof value === "object") {
    return Object.entries(value).map(([name, each]) => {
      const figure = each?.constructor === Object ? `(${inWords(each)})` : inWords(each);
      return name.endsWith("_bp") ? `${spaced(name.slice(0, -3))} ${figure} bp` : `${spaced(name)} ${figure}`;
    }).join("; ");
  }
  return typeof value === "boolean" ? (value ? "yes" : "no") : `${value ?? "none"}`;
}

export const benchmarkUrl = (id) => `#/benchmark/${encodeURIComponent(id)}`;
export const fixingUrl = (id, date) => `#/fixing/${encodeURIComponent(id)}/${date}`;
