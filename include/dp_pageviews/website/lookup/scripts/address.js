// The address holds all that a view shows, so every view can be shared.

import { isDay } from "../../shared/scripts/dates.js";
import { PERIODS } from "./manifest.js";

/** @typedef {Record<string, string | string[] | undefined>} Values An empty one is left out. */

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
  const codes = parameters.getAll("country").join().toUpperCase().match(/\b[A-Z]{2}\b|--/g);
  return [...new Set(codes)];
}

/** Each `page` has the `project` in the same position, unless one is given for all. */
export function chosenPages() {
  const projects = parameters.getAll("project");
  const pages = parameters.getAll("page").map((text, position) => {
    const project = projects.length === 1 ? projects[0] : projects[position];
    return { text, project: project || null };
  });
  return pages.filter((page) => page.text.trim());
}

/** @param {{ text: string, project: string | null }[]} pages */
export function valuesForPages(pages) {
  return { project: pages.map((page) => page.project ?? ""), page: pages.map((page) => page.text) };
}

/**
 * Another view, with this one's countries and period, and its days if they are more than one.
 * @param {Values} values
 */
export function linkTo(values) {
  const isRange = parameters.get("from") !== parameters.get("to");
  return addressWith(["country", "period", ...(isRange ? ["from", "to"] : [])], values);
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
    query.delete(name);
    for (const each of value ? [value].flat() : []) query.append(name, each);
  }
  return `lookup.html?${query}`;
}
