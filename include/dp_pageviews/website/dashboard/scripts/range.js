// Which days the dashboard shows, and the controls that change them.

import { addDays, daysBetween, earlier, isDay, later } from "../../shared/scripts/dates.js";
import { dateField, html } from "../../shared/scripts/dom.js";

/** @import { Totals } from "./data.js" */
/** @typedef {{ first: string, last: string, days: string[], name: string }} Range */

export const parameters = new URLSearchParams(location.search);
const USUAL = "month";
const MOST_DAYS = 4000;
const LABELS = { day: "Day", week: "Week", month: "30 days", year: "Year" };

/**
 * @param {Totals} totals
 * @returns {Range}
 */
export function chosenRange(totals) {
  const published = [...totals.days.keys()];
  const newest = published[published.length - 1];
  /** @type {Record<string, string>} */
  const starts = {
    day: newest,
    week: addDays(newest, -6),
    month: published[Math.max(0, published.length - 30)],
    year: later(addDays(newest, -364), published[0]),
  };
  const [from, to] = [parameters.get("from"), parameters.get("to")];
  if (from && to && isDay(from) && isDay(to)) {
    const last = later(from, to);
    return rangeOf(later(earlier(from, to), addDays(last, -MOST_DAYS)), last, "");
  }
  const asked = parameters.get("range") ?? USUAL;
  const name = Object.hasOwn(starts, asked) ? asked : USUAL;
  return rangeOf(starts[name], newest, name);
}

/**
 * As many days, just before.
 * @param {Range} range
 */
export function rangeBefore(range) {
  return rangeOf(addDays(range.first, -range.days.length), addDays(range.first, -1), "");
}

/** @param {Range} range */
export function lastWeekOf(range) {
  return rangeOf(addDays(range.last, -6), range.last, "");
}

/** @param {Range} range */
export function rangeInWords(range) {
  const format = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeZone: "UTC" });
  return format.formatRange(new Date(range.first), new Date(range.last));
}

/**
 * This address, with some parameters changed. An empty one is left out.
 * @param {Record<string, string>} changes
 */
export function addressWith(changes) {
  const all = Object.entries({ ...Object.fromEntries(parameters), ...changes });
  return `?${new URLSearchParams(all.filter(([, value]) => value))}`;
}

/** @param {Range} range */
export function rangeControls(range) {
  const links = Object.entries(LABELS).map(([name, label]) => {
    const href = addressWith({ range: name, from: "", to: "" });
    return html("li", {}, html("a", { href, "aria-current": name === range.name }, label));
  });
  const page = parameters.get("page");
  const form = html(
    "form",
    {},
    page && html("input", { type: "hidden", name: "page", value: page }),
    dateField("From", "from", range.first),
    dateField("To", "to", range.last),
    html("button", { class: "button" }, "Show"),
  );
  return html("nav", { "aria-label": "Days" }, html("ul", {}, links), form);
}

/**
 * @param {string} first
 * @param {string} last
 * @param {string} name
 */
function rangeOf(first, last, name) {
  return { first, last, days: daysBetween(first, last), name };
}
