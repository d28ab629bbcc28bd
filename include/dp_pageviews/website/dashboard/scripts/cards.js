// The dashboard's parts: figures, a chart by day, and rankings.

import { drawChart } from "../../shared/scripts/chart.js";
import { lastWeekOf, rangeBefore } from "./range.js";
import { formatted, html, table } from "../../shared/scripts/dom.js";
import {
  changeBetween,
  intervalOf,
  inWords,
  meanOf,
  shown,
  sumOf,
} from "../../shared/scripts/estimates.js";

/** @import { Totals } from "./data.js" */
/** @import { Range } from "./range.js" */
/** @import { Content } from "../../shared/scripts/dom.js" */
/** @import { Estimate } from "../../shared/scripts/estimates.js" */
/** @typedef {Map<string, Estimate>} Series By day. */

const MOST_ROWS = 500;

/**
 * @param {Series} series
 * @param {Range} range
 */
export function within(series, range) {
  return range.days.map((day) => series.get(day)).filter((each) => each !== undefined);
}

/**
 * The sum over the range, with its trend.
 * @param {string} label
 * @param {Series} series
 * @param {Range} range
 */
export function totalFigure(label, series, range) {
  // A new site has no days before the range, but it may have two weeks.
  const hasTwoWeeks = range.days.length >= 14;
  const remark = trendOf(series, range, "") ??
    (hasTwoWeeks ? trendOf(series, lastWeekOf(range), "Last 7 days: ") : null);
  return figure(label, sumOf(within(series, range)), remark);
}

/**
 * Averages are compared, so that a missing day does not look like a fall.
 * @param {Series} series
 * @param {Range} range
 * @param {string} start
 */
function trendOf(series, range, start) {
  const [before, after] = [within(series, rangeBefore(range)), within(series, range)];
  if (!after.length || 2 * before.length < after.length) return null;
  const change = changeBetween(meanOf(before), meanOf(after));
  return change && html("div", { class: "trend" }, start, inPercent(change, range.days.length));
}

/**
 * @param {string} label
 * @param {Estimate} estimate
 * @param {Node | null} [remark]
 */
export function figure(label, estimate, remark) {
  return html("div", {}, html("dt", {}, label), html("dd", {}, shown(estimate, "b"), remark));
}

/**
 * @param {Estimate} change In percent.
 * @param {number} days
 */
function inPercent(change, days) {
  const before = days === 1 ? "the day before" : `the ${days} days before`;
  const [size, interval] = [Math.round(Math.abs(change.count)), intervalOf(change)];
  if (size <= interval) return [`No clear change from ${before}`];
  const [style, word] = change.count > 0 ? ["rise", "Up"] : ["fall", "Down"];
  const amount = html("span", { class: style }, `${word} ${size}%`);
  return [amount, ` ± ${interval} from ${before}`];
}

/**
 * @param {Totals} totals
 * @param {string} label
 * @param {Series} series
 * @param {Range} range
 * @param {number} width
 */
export function chartByDay(totals, label, series, range, width) {
  const points = range.days.map((day, position) => {
    const estimate = series.get(day);
    const gap = estimate ? "" : reasonForGap(totals, day);
    const text = estimate ? inWords(estimate).join(" ") : gap;
    const count = Math.max(0, estimate?.count ?? 0);
    const interval = estimate ? intervalOf(estimate) : 0;
    return { position, day, text, count, interval, gap, description: `${day}: ${text}` };
  });
  const summary = `${label} by day. The table below has the same figures.`;
  const gaps = points.filter((point) => point.gap).length;
  const columns = [{ heading: "Day" }, { heading: label, isNumber: true }];
  const rows = points.toReversed().map((point) => [point.day, point.text]);
  const aboutGaps = `Days without a count: ${gaps}. They are marked in grey, and are not zero.`;
  return [
    points.length > 1 && drawChart({ labels: range.days, lines: [points], width, summary }),
    gaps > 0 && html("p", { class: "soft" }, aboutGaps),
    html(
      "details",
      {},
      html("summary", {}, "Figures by day"),
      table({ id: "days" }, columns, rows),
    ),
  ];
}

/**
 * @param {Totals} totals
 * @param {string} day
 */
function reasonForGap(totals, day) {
  if (totals.withdrawn.includes(day)) return "Withdrawn";
  return totals.days.has(day) ? "Not counted" : "Not published";
}

/**
 * @typedef {object} Ranking
 * @property {string} id
 * @property {[string, string]} headings
 * @property {[string, Estimate][]} rows Those that stand out from the noise, the largest first.
 * @property {number} all How many there are with the others.
 * @property {string} noun
 * @property {number} shownAtFirst
 * @property {(key: string, style: { class: string, style: string }) => Node} label
 */

/**
 * @param {Ranking} ranking
 * @returns {Content[]}
 */
export function rankingOf({ id, headings, rows, all, noun, shownAtFirst, label }) {
  const columns = [{ heading: headings[0] }, { heading: headings[1], isNumber: true }];
  const cells = rows.slice(0, MOST_ROWS).map(([key, estimate]) => {
    const style = `--share: ${(100 * estimate.count / rows[0][1].count).toFixed(1)}%`;
    return [label(key, { class: "share", style }), shown(estimate)];
  });
  const rest = cells.slice(shownAtFirst);
  const more = html("summary", {}, `Show ${rest.length} more`);
  const leftOut = `${formatted(all - rows.length)} of ${formatted(all)} ${noun} are left out, ` +
    "because noise alone could explain their counts. A longer range shows more.";
  return [
    rows.length > 0 && table({ id, class: "ranking" }, columns, cells.slice(0, shownAtFirst)),
    rest.length > 0 && html("details", {}, more, table({ class: "ranking" }, columns, rest)),
    all > rows.length && html("p", { class: "soft" }, leftOut),
  ];
}
