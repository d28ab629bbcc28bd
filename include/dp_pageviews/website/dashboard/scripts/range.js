// Which days the dashboard shows, and the controls that change them.

import { addDays, askedDays, daysBetween, earlier, later } from "../../shared/scripts/dates.js";
import { dateField, html } from "../../shared/scripts/dom.js";

/** @import { Totals } from "./data.js" */
/** @typedef {{ first: string, last: string, days: string[], name: string }} Range */

export const parameters = new URLSearchParams(location.search);
const USUAL = "month";
const MOST_DAYS = 4000;
const LABELS = { day: "Day", week: "Week", month: "30 days", year: "Year" };

/**
 * `remarks` says how it differs from what the address asks for.
 * @param {Totals} totals
 */
export function chosenRange(totals) {
  const known = [...totals.days.keys(), ...totals.withdrawn].sort();
  const newest = known[known.length - 1];
  const { from, to, remarks } = askedDays(parameters);
  if (from || to) {
    const last = to || later(from, newest);
    const first = from || earlier(last, later(addDays(last, -29), known[0]));
    if (!to) remarks.push(`No last day was given, so the days up to ${last} are shown.`);
    if (!from) remarks.push(`No first day was given, so the days from ${first} are shown.`);
    const earliest = addDays(last, 1 - MOST_DAYS);
    if (first < earliest) remarks.push(`Only the last ${MOST_DAYS} days are shown.`);
    return { range: rangeOf(later(first, earliest), last, ""), remarks };
  }
  /** @type {Record<string, string>} */
  const starts = {
    day: newest,
    week: addDays(newest, -6),
    month: known[Math.max(0, known.length - 30)],
    year: later(addDays(newest, -364), known[0]),
  };
  const asked = parameters.get("range") ?? USUAL;
  const name = Object.hasOwn(starts, asked) ? asked : USUAL;
  return { range: rangeOf(starts[name], newest, name), remarks };
}

/**
 * Its own days, and all that its trend may be compared with.
 * @param {Range} range
 */
export function withDaysBefore(range) {
  return daysBetween(addDays(range.first, -range.days.length - 7), range.last);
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
    const href = addressWith({ range: name, from: "", to: "", day: "" });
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
  const others = html("details", { open: !range.name }, html("summary", {}, "Other days"), form);
  return html("nav", { "aria-label": "Days" }, html("ul", {}, links), others);
}

/**
 * @param {string} first
 * @param {string} last
 * @param {string} name
 */
function rangeOf(first, last, name) {
  return { first, last, days: daysBetween(first, last), name };
}
