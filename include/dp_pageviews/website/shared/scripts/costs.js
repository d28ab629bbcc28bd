// What a range of days costs a reader who comes every day. policy/ranges.py explains the method.

import { daysBetween, earlier, later } from "./dates.js";

/**
 * @typedef {{ protects: string, rho: number, epsilon: number, gate: number }} Cost Of one day.
 * @typedef {{ first: string, last: string, cost: Cost | null }} Run Null if it is not known.
 */

const DELTA = 1e-7;
const NOISE_DELTA = DELTA / 2;

/**
 * An ε for which ρ-zCDP gives (ε, δ), rounded up to two decimals.
 * @param {number} rho
 * @param {number} delta
 */
function epsilonFor(rho, delta) {
  let least = Infinity;
  for (let step = 0; step < 800; step++) {
    const order = 1 + 1.02 ** step / 1000;
    const epsilon = order * rho + Math.log(1 - 1 / order) - Math.log(delta * order) / (order - 1);
    least = Math.min(least, epsilon);
  }
  return Math.ceil(100 * Math.max(0, least)) / 100;
}

/**
 * @param {Run[]} runs
 * @param {string} first
 * @param {string} last
 */
export function costInWords(runs, first, last) {
  /** @type {Map<string, Cost>} */
  const sums = new Map();
  let unknownDays = 0;
  for (const { cost, ...run } of runs) {
    const days = daysBetween(later(first, run.first), earlier(last, run.last)).length;
    if (!cost) unknownDays += days;
    if (!cost || !days) continue;
    const sum = sums.get(cost.protects) ?? { protects: cost.protects, rho: 0, epsilon: 0, gate: 0 };
    sum.rho += days * cost.rho;
    sum.epsilon += days * cost.epsilon;
    sum.gate += days * cost.gate;
    sums.set(cost.protects, sum);
  }
  const sentences = ["The privacy guarantee is for one day, and the days' costs add up."];
  for (const sum of sums.values()) {
    sentences.push(`For ${sum.protects}, the shown days together cost ${figuresOf(sum)}.`);
  }
  if (unknownDays) sentences.push(`Days whose cost is not stated come on top: ${unknownDays}.`);
  return sentences.join(" ");
}

/** @param {Cost} sum */
function figuresOf({ rho, epsilon, gate }) {
  const delta = Number(Math.min(1, Math.max(DELTA, NOISE_DELTA + gate)).toPrecision(2));
  if (!rho) return `ε=${Number(epsilon.toFixed(9))} (δ=${delta})`;
  return `ρ=${Number(rho.toFixed(9))}, which gives ε=${epsilonFor(rho, NOISE_DELTA)} (δ=${delta})`;
}
