// The main card: a figure over the range, and its chart. A small site gets sums of weeks.

import { drawChart } from "../../shared/scripts/chart.js";
import { html, table } from "../../shared/scripts/dom.js";
import { intervalOf, inWords, meanOf, shown, sumOf } from "../../shared/scripts/estimates.js";
import { trendOf } from "./trend.js";

/** @import { Series, Totals } from "./data.js" */
/** @import { Range } from "./range.js" */
/** @import { Estimate } from "../../shared/scripts/estimates.js" */

/**
 * @param {Series} series
 * @param {Range} range
 */
export function within(series, range) {
  return range.days.map((day) => series.get(day)).filter((each) => each !== undefined);
}

/**
 * Whether the noise is small beside the count.
 * @param {Estimate} estimate
 */
export function isClear(estimate) {
  return estimate.count > 2 * intervalOf(estimate);
}

/**
 * The sum over the range, with its trend.
 * @param {string} label
 * @param {Series} series
 * @param {Range} range
 */
export function totalFigure(label, series, range) {
  return figure(label, sumOf(within(series, range)), trendOf(series, range));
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
 * @param {Totals} totals
 * @param {string} label
 * @param {Series} series
 * @param {Range} range
 * @param {number} width
 */
export function chartOf(totals, label, series, range, width) {
  const counted = within(series, range);
  const usualDay = { count: meanOf(counted).count, variance: counted[counted.length - 1].variance };
  const isByWeek = !isClear(usualDay) && counted.length >= 14;
  const days = range.days.map((day, position) =>
    pointOf(day, position, series.get(day), reasonForGap(totals, day))
  );
  const points = isByWeek ? weeksOf(series, range) : days;
  const period = isByWeek ? "week" : "day";
  const summary = `${label} by ${period}. The table below has the figures by day.`;
  const labels = points.map((point) => point.name);

  const sentences = [`${label} by ${period}. The band is the 95% range of the noise.`];
  if (isByWeek) sentences.push("A single day's count is mostly noise, so seven days are added up.");
  else if (!isClear(usualDay)) sentences.push("Here most rises and falls are only noise.");
  const gaps = days.filter((point) => point.gap).length;
  if (gaps) sentences.push(`Days without a count: ${gaps}. A grey mark is a gap, and is not zero.`);
  const columns = [{ heading: "Day" }, { heading: label, isNumber: true }];
  const rows = days.toReversed().map((point) => [point.name, point.text]);
  return [
    points.length > 1 && [
      drawChart({ labels, lines: [points], width, summary }),
      html("p", { class: "soft" }, sentences.join(" ")),
    ],
    html(
      "details",
      {},
      html("summary", {}, "Figures by day"),
      table({ id: "days" }, columns, rows),
    ),
  ];
}

/**
 * Weeks that end with the range. Each is named after its first day.
 * @param {Series} series
 * @param {Range} range
 */
function weeksOf(series, range) {
  const points = [];
  for (let start = range.days.length % 7; start < range.days.length; start += 7) {
    const days = within(series, { ...range, days: range.days.slice(start, start + 7) });
    const sum = days.length === 7 ? sumOf(days) : undefined;
    points.push(pointOf(range.days[start], points.length, sum, "Some days have no count"));
  }
  return points;
}

/**
 * @param {string} name
 * @param {number} position
 * @param {Estimate | undefined} estimate
 * @param {string} whyNone
 */
function pointOf(name, position, estimate, whyNone) {
  const gap = estimate ? "" : whyNone;
  const text = estimate ? inWords(estimate).join(" ") : gap;
  const count = Math.max(0, estimate?.count ?? 0);
  const interval = estimate ? intervalOf(estimate) : 0;
  return { position, name, text, count, interval, gap, description: `${name}: ${text}` };
}

/**
 * @param {Totals} totals
 * @param {string} day
 */
function reasonForGap(totals, day) {
  if (totals.withdrawn.includes(day)) return "Withdrawn";
  return totals.days.has(day) ? "Not counted" : "Not published";
}
