// Noisy counts. Their noise is independent, so both the counts and the variances add up.

import { formatted, html } from "./dom.js";

/** @typedef {{ count: number, variance: number }} Estimate */

const Z_95 = 1.96;
const FALSE_ROWS = 0.1; // In a list, from noise alone.

/** @param {Estimate[]} estimates */
export function sumOf(estimates) {
  const sum = { count: 0, variance: 0 };
  for (const { count, variance } of estimates) {
    sum.count += count;
    sum.variance += variance;
  }
  return sum;
}

/** @param {Estimate[]} estimates */
export function meanOf(estimates) {
  const { count, variance } = sumOf(estimates);
  return { count: count / estimates.length, variance: variance / estimates.length ** 2 };
}

/** @param {Estimate} estimate */
export function intervalOf(estimate) {
  return Math.ceil(Z_95 * Math.sqrt(estimate.variance));
}

/**
 * A count that noise could explain is given only as an upper limit, so none is ever negative.
 * @param {Estimate} estimate
 * @returns {[string, string]} The figure, and its interval.
 */
export function inWords(estimate) {
  const count = Math.round(estimate.count);
  const interval = intervalOf(estimate);
  if (count <= interval) return [`under ${formatted(Math.max(0, count) + interval)}`, ""];
  return [formatted(count), `± ${formatted(interval)}`];
}

/**
 * @param {Estimate} estimate
 * @param {"b" | "span"} tag
 */
export function shown(estimate, tag = "span") {
  const [figure, interval] = inWords(estimate);
  return [html(tag, {}, figure), " ", html("span", { class: "interval" }, interval)];
}

/**
 * The rows that noise alone would show in only one of ten such lists, the largest first.
 * @param {Map<string, Estimate>} rows
 */
export function aboveNoise(rows) {
  let least = Z_95;
  while (rows.size * chanceAbove(least) > FALSE_ROWS) least += 0.01;
  const large = [...rows].filter(([, row]) => row.count >= least * Math.sqrt(row.variance));
  return large.sort(([, one], [, other]) => other.count - one.count);
}

/**
 * The change from one positive figure to another, in percent. Null if noise hides either.
 * @param {Estimate} before
 * @param {Estimate} after
 */
export function changeBetween(before, after) {
  if ([before, after].some((each) => each.count <= 2 * intervalOf(each))) return null;
  const ratio = after.count / before.count;
  const relativeVariance = before.variance / before.count ** 2 + after.variance / after.count ** 2;
  return { count: 100 * (ratio - 1), variance: (100 * ratio) ** 2 * relativeVariance };
}

/**
 * The upper tail of the standard normal distribution, to within 1%.
 * @param {number} z
 */
function chanceAbove(z) {
  const density = Math.exp(-z * z / 2) / Math.sqrt(2 * Math.PI);
  return density * 4 / (3 * z + Math.sqrt(z * z + 8));
}
