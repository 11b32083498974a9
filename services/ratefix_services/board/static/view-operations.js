// What an operator looks at: the schedule, all notices, and the records that were refused.
import { api } from "./api.js";
import { choices, html, note, section, table, title } from "./dom.js";
import { familyName, utc } from "./format.js";
import { alerts } from "./marks.js";
import { noticeList } from "./tables.js";

const SEVERITIES = new Map([["info", "All"], ["warning", "Warnings and errors"], ["error", "Errors"]]);
const MOST_NOTICES = 100;

export async function operations({ query, listed, now }) {
  const least = SEVERITIES.has(query.get("severity")) ? query.get("severity") : "info";
  const [{ notices, next }, { rejects }] = await Promise.all([
    api(`notices?limit=${MOST_NOTICES}&severity=${least}`, "notices"), api("rejects", "rejects"),
  ]);
  return [
    alerts(now.attention, listed, now.without_input),
    html("section", { id: "schedule", class: "wide" }, title("Operations"), now.next.length ? table("Next publications", [
      ["next publication", (each) => familyName(each.family), "text"], ["for", (each) => each.date], ["at", (each) => utc(each.at)],
    ], now.next) : note("No publication is due.")),
    section("rejects", "Rejected records", !rejects.length ? note("There are none.") : html("ul", { class: "log" }, rejects.map((each) =>
      html("li", {}, html("small", {}, each.position), " ", each.message, html("code", {}, each.excerpt))))),
    section("notices", "Notices", choices("Severity", [...SEVERITIES], least, (value) => `#/operations?severity=${value}`),
      noticeList(notices), next != null && note(`These are the latest ${MOST_NOTICES}. The API has the rest.`)),
  ];
}
