// The address holds all that a view shows, so every view can be shared.

import { isDay } from "./dates.js";
import { PERIODS } from "./lookup_manifest.js";

/** @typedef {Record<string, string | undefined>} Values An empty one is left out. */

export const parameters = new URLSearchParams(location.search);
export const period = PERIODS.find((name) => name === parameters.get("period")) ?? "day";

/**
 * @param {string} name
 * @param {string} otherwise
 */
export function dayParameter(name, otherwise) {
  const text = parameters.get(name);
  return text && isDay(text) ? text : otherwise;
}

export function chosenCountries() {
  const codes = parameters.getAll("country").join().toUpperCase().match(/\b[A-Z]{2}\b/g);
  return [...new Set(codes)];
}

/**
 * Another view, with this one's countries and period.
 * @param {Values} values
 */
export function linkTo(values) {
  return addressWith(["country", "period"], values);
}

/**
 * This view, with some values changed.
 * @param {Values} values
 */
export function changedTo(values) {
  return addressWith([...parameters.keys()], values);
}

/**
 * @param {string[]} kept
 * @param {Values} values
 */
function addressWith(kept, values) {
  const query = new URLSearchParams([...parameters].filter(([name]) => kept.includes(name)));
  for (const [name, value] of Object.entries(values)) {
    if (value) query.set(name, value);
    else query.delete(name);
  }
  return `lookup.html?${query}`;
}
