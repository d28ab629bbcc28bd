// How a figure has changed. Only days that are alike are compared.

import { addDays } from "../../shared/scripts/dates.js";
import { html } from "../../shared/scripts/dom.js";
import { changeBetween, intervalOf, sumOf } from "../../shared/scripts/estimates.js";
import { lastWeekOf } from "./range.js";

/** @import { Series } from "./data.js" */
/** @import { Range } from "./range.js" */

/**
 * Null if there is nothing to compare with.
 * @param {Series} series
 * @param {Range} range
 */
export function trendOf(series, range) {
  const whole = comparison(series, range);
  if (whole) return html("div", { class: "trend" }, whole);
  // A new site has no days before the range, but it may have two weeks.
  const ofWeek = range.days.length >= 14 && comparison(series, lastWeekOf(range));
  return ofWeek ? html("div", { class: "trend" }, "Last 7 days: ", ofWeek) : null;
}

/**
 * With a gap on either side, each day is compared with its own weekday, or is left out.
 * @param {Series} series
 * @param {Range} range
 */
function comparison(series, range) {
  const length = range.days.length;
  let pairs = pairsOf(series, range, length);
  let before = length === 1 ? "the day before" : `the ${length} days before`;
  if (pairs.length < length) {
    const weeks = Math.ceil(length / 7);
    pairs = pairsOf(series, range, 7 * weeks);
    before = `the same weekdays ${weeks === 1 ? "a week" : `${weeks} weeks`} earlier`;
    if (pairs.length < length) before += ` (${pairs.length} of ${length} days)`;
  }
  if (2 * pairs.length < length) return null;
  const change = changeBetween(
    sumOf(pairs.map((pair) => pair.before)),
    sumOf(pairs.map((pair) => pair.after)),
  );
  if (!change) return null;
  const [size, interval] = [Math.round(Math.abs(change.count)), intervalOf(change)];
  if (size <= interval) return [`No clear change from ${before}`];
  const [style, word] = change.count > 0 ? ["rise", "Up"] : ["fall", "Down"];
  return [html("span", { class: style }, `${word} ${size}%`), ` ± ${interval} from ${before}`];
}

/**
 * @param {Series} series
 * @param {Range} range
 * @param {number} daysEarlier
 */
function pairsOf(series, range, daysEarlier) {
  const pairs = [];
  for (const day of range.days) {
    const [before, after] = [series.get(addDays(day, -daysEarlier)), series.get(day)];
    if (before && after && before.k === after.k) pairs.push({ before, after });
  }
  return pairs;
}
