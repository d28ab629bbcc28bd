// The parts that the lookup's views share.

import { costInWords } from "../../shared/scripts/costs.js";
import { wholePeriods } from "../../shared/scripts/dates.js";
import { choice, html } from "../../shared/scripts/dom.js";
import { linkTo, period, valuesForPages } from "./address.js";
import { configuration, isCountry, loadCosts, PERIODS } from "./manifest.js";
import { countsFlaggedViews, intervalOf } from "./points.js";

/** @import { Field } from "../../shared/scripts/csv.js" */
/** @import { Manifest, Method } from "./manifest.js" */
/** @import { Row } from "./rows.js" */

export const CSV_HEADINGS = [
  period,
  "country_code",
  "project",
  "page_title",
  "count",
  "interval_95",
  "note",
];

/**
 * @param {Row} row
 * @param {Method | undefined} method
 * @param {string} note
 * @returns {Field[]}
 */
export function csvLine(row, method, note) {
  const interval = intervalOf(row, method);
  return [row.release, row.country, row.project, row.title, row.count, interval, note];
}

/**
 * @param {Manifest} manifest
 * @param {string} code
 */
export function countryName(manifest, code) {
  const otherwise = code === "--" ? "Unknown country" : code;
  return manifest.countries[code] ?? configuration.countries?.[code] ?? otherwise;
}

/**
 * Those that are not covered are there too, so that a reader can ask why.
 * @param {Manifest} manifest
 * @param {string[]} chosen
 * @returns {[string, string][]}
 */
export function countryOptions(manifest, chosen = []) {
  const known = Object.keys({ ...configuration.countries, ...manifest.countries });
  /** @type {[string, string][]} */
  const options = [...new Set([...known, ...chosen])].map((code) => {
    let remark = code in manifest.countries ? "" : " (not covered)";
    if (!isCountry(manifest, code)) remark = " (unknown code)";
    if (manifest.withdrawn_countries?.includes(code)) remark = " (withdrawn)";
    return [code, countryName(manifest, code) + remark];
  });
  return options.sort(([, one], [, other]) => one.localeCompare(other));
}

/**
 * What these days cost in privacy. A week or a month that is shown counts whole.
 * @param {string} first
 * @param {string} last
 */
export async function costOf(first, last) {
  const costs = await loadCosts();
  const words = costs
    ? costInWords(costs, ...wholePeriods(first, last, period))
    : "The privacy cost of these days could not be loaded. Each file's JSON states it.";
  return html("p", { class: "soft", id: "cost" }, words);
}

/**
 * For each other publisher whose files are shown.
 * @param {(Method | undefined)[]} methods
 */
export function credits(methods) {
  const all = methods.map((method) => method?.imported?.credit).filter((each) =>
    each !== undefined
  );
  return [...new Map(all.map((each) => [each.publisher, each])).values()].map((credit) =>
    html(
      "p",
      { class: "soft credit" },
      ["Counts from another publisher, ", linked(credit.publisher, credit.url)],
      [", under the licence ", linked(credit.licence, credit.licence_url), ". "],
      "Their guarantee and their noise are that publisher's statement, which we have not checked.",
    )
  );
}

/**
 * @param {string} text
 * @param {string | undefined} href
 */
function linked(text, href) {
  return href ? html("a", { href }, text) : text;
}

/** @param {string} word */
export function capitalized(word) {
  return word[0].toUpperCase() + word.slice(1);
}

/**
 * @param {Manifest} manifest
 * @param {string} title
 */
export function shownTitle(manifest, title) {
  return html("bdi", {}, manifest.site ? title : title.replaceAll("_", " "));
}

/** @param {(Method | undefined)[]} methods */
export function countColumn(methods) {
  const views = countsFlaggedViews(methods) ? "Counted views" : "Views";
  return { heading: `${views} ± noise`, isNumber: true };
}

/**
 * @param {Manifest} manifest
 * @param {{ project: string, title: string, id: string }} page
 */
export function pageLink(manifest, page) {
  const href = linkTo(valuesForPages([page]));
  const project = !manifest.site && html("span", { class: "soft" }, ` ${page.project}`);
  return html("a", { href }, shownTitle(manifest, page.title), project);
}

/**
 * A form that leads to another view. It also offers the periods.
 * @param {HTMLElement[]} fields
 * @param {(values: Record<string, string>) => string} addressFor
 */
export function controls(fields, addressFor) {
  const form = html("form", { class: "controls" }, fields);
  if (PERIODS.length > 1) {
    form.append(choice("By", "period", PERIODS.map((name) => [name, capitalized(name)]), period));
  }
  form.append(html("button", { class: "button" }, "Show"));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const values = [...new FormData(form)].map(([name, value]) => [name, String(value)]);
    location.href = addressFor(Object.fromEntries(values));
  });
  return form;
}
