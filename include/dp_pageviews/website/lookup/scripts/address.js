// The address holds all that a view shows, so every view can be shared.

import { askedDays } from "../../shared/scripts/dates.js";
import { PERIODS } from "./manifest.js";

/** @typedef {Record<string, string | string[] | undefined>} Values An empty one is left out. */

export const parameters = new URLSearchParams(location.search);
export const period = PERIODS.find((name) => name === parameters.get("period")) ?? "day";

export const days = askedDays(parameters);

export function chosenCountries() {
  const codes = parameters.getAll("country").join().toUpperCase().split(",");
  return [...new Set(codes.map((code) => code.trim()).filter(Boolean))];
}

/** @typedef {{ text: string, project: string | null, id: string }} Wanted */

/**
 * Each page has the `page`, the `id` and the `project` in the same position.
 * One `project` may be given for all.
 * @returns {Wanted[]}
 */
export function chosenPages() {
  const [texts, projects] = [parameters.getAll("page"), parameters.getAll("project")];
  const ids = parameters.getAll(parameters.has("id") ? "id" : "curid");
  const pages = Array.from({ length: Math.max(texts.length, ids.length) }, (_, position) => {
    const project = projects.length === 1 ? projects[0] : projects[position];
    return {
      text: texts[position] ?? "",
      project: project || null,
      id: ids[position]?.trim() ?? "",
    };
  });
  return pages.filter((page) => page.text.trim() || page.id);
}

/**
 * An id keeps a link on its page when another page takes over the title.
 * @param {{ title: string, project: string | null, id: string }[]} pages
 */
export function valuesForPages(pages) {
  const ids = pages.map((page) => page.id.startsWith("#") ? "" : page.id);
  return {
    project: pages.map((page) => page.project ?? ""),
    page: pages.map((page) => page.title),
    id: ids.some(Boolean) ? ids : "",
    curid: "",
  };
}

/**
 * Another view, with this one's period, and its days if they are more than one.
 * @param {Values} values
 */
export function linkTo(values) {
  const isRange = parameters.get("from") !== parameters.get("to");
  return addressWith(["period", ...(isRange ? ["from", "to"] : [])], values);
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
