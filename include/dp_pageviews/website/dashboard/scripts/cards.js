// The dashboard's cards for the tables of totals.

import { formatted, html, table } from "../../shared/scripts/dom.js";
import { aboveNoise, intervalOf, inWords, shown } from "../../shared/scripts/estimates.js";
import { drawMap } from "../../shared/scripts/world_map.js";
import { pagesMatching, readable } from "./paths.js";
import { addressWith } from "./range.js";

/** @import { Totals } from "./data.js" */
/** @import { Content } from "../../shared/scripts/dom.js" */
/** @import { Estimate } from "../../shared/scripts/estimates.js" */
/** @typedef {Map<string, Estimate>} Rows By key. */
/** @typedef {{ class: string, style: string }} Bar */

export const VIEWS = "Counted views";
const MOST_ROWS = 500;
const regionNames = new Intl.DisplayNames("en", { type: "region" });

/**
 * The rows that a card shows. Depths keep their order, and others need to stand out from the noise.
 * @param {string} name
 * @param {Rows} rows
 */
export function shownRows(name, rows) {
  if (name !== "depth") return aboveNoise(rows).slice(0, MOST_ROWS);
  return [...rows].sort(([one], [other]) => parseInt(one) - parseInt(other));
}

/**
 * @param {Totals} totals
 * @param {string} name
 * @param {string} label
 * @param {Rows} rows
 */
export async function cardOf(totals, name, label, rows) {
  let parts;
  if (name === "page") parts = pagesOf(totals, rows);
  else if (name === "country") parts = await countriesOf(totals, rows);
  else parts = ranking(name, "Name", rows, "rows", (key, bar) => html("bdi", bar, key));
  return html("section", { class: "card", "data-table": name }, html("h2", {}, label), ...parts);
}

/**
 * What share of the visitors' different pages lies beyond k. Empty if the noise hides it.
 * @param {number} k
 * @param {Rows | undefined} depths
 */
export function shareLeftOut(k, depths) {
  const all = { count: 0, variance: 0 };
  const beyond = { count: 0, variance: 0 };
  for (const [key, { count, variance }] of depths ?? []) {
    const pages = parseInt(key);
    all.count += pages * count;
    all.variance += pages ** 2 * variance;
    beyond.count += Math.max(0, pages - k) * count;
    beyond.variance += Math.max(0, pages - k) ** 2 * variance;
  }
  if (k > 10 || all.count <= 4 * intervalOf(all)) return "";
  const percent = Math.max(0, Math.round(100 * beyond.count / all.count));
  const interval = Math.ceil(100 * intervalOf(beyond) / all.count);
  if (percent <= interval) {
    return "The share that this leaves out is too small to tell from the noise.";
  }
  // The last row stands for 11 pages or more.
  return `This leaves out at least ${percent}% ± ${interval} of readers' different pages.`;
}

/**
 * @param {Totals} totals
 * @param {Rows} pages
 */
function pagesOf(totals, pages) {
  /** @type {(page: string, bar: Bar) => Node} */
  const link = (page, bar) =>
    html("a", { ...bar, href: addressWith({ page }) }, html("bdi", {}, readable(page)));
  const all = ranking("page", "Page", pages, "pages", link);
  const list = html("div", {}, ...all);
  const search = html("input", { type: "search", "aria-label": "Find a page" });
  search.placeholder = "Find a page";
  search.addEventListener("input", () => {
    const found = pagesMatching(search.value, pages).slice(0, 50);
    const none = html("p", { role: "status" }, "No page matches.");
    const results = found.length ? barsOf("pages", ["Page", VIEWS], found, link) : none;
    list.replaceChildren(search.value.trim() ? results : html("div", {}, ...all));
  });
  const meaning = `Only a reader's first ${totals.max_pages} different pages of a day are counted.`;
  return [search, list, html("p", { class: "soft", id: "counted" }, meaning)];
}

/**
 * @param {Totals} totals
 * @param {Rows} countries
 */
async function countriesOf(totals, countries) {
  const large = new Map(aboveNoise(countries));
  const meanings = {
    counted: "Visitors, from few to many",
    low: "Too few to tell from the noise",
    uncovered: "Not covered, to protect its readers",
    withdrawn: "Withdrawn by the publisher",
  };
  /** @param {string} code */
  const nameOf = (code) => totals.countries[code] ?? regionNames.of(code);
  const summary = "Visitors by country. The table below has the same figures.";
  /** @type {Parameters<typeof drawMap>[0]} */
  const placeOf = (code) => {
    const estimate = large.get(code);
    if (estimate) {
      const description = `${nameOf(code)}: ${inWords(estimate).join(" ")}`;
      return { kind: "counted", count: estimate.count, description };
    }
    const otherwise = totals.withdrawn_countries?.includes(code) ? "withdrawn" : "uncovered";
    const kind = countries.has(code) ? "low" : otherwise;
    return { kind, count: 0, description: `${nameOf(code)}: ${meanings[kind]}` };
  };
  return [
    await drawMap(placeOf, meanings, summary),
    ...ranking(
      "country",
      "Country",
      countries,
      "countries",
      (code, bar) => html("span", bar, nameOf(code)),
    ),
  ];
}

/**
 * @param {string} name
 * @param {string} heading
 * @param {Rows} all
 * @param {string} noun
 * @param {(key: string, bar: Bar) => Node} label
 * @returns {Content[]}
 */
function ranking(name, heading, all, noun, label) {
  const rows = shownRows(name, all);
  const shownAtFirst = name === "page" ? 20 : 12;
  const headings = [
    name === "depth" ? "Different pages" : heading,
    name === "page" ? VIEWS : "Visitors",
  ];
  const most = Math.max(1, ...rows.map(([, estimate]) => estimate.count));
  const rest = rows.slice(shownAtFirst);
  const more = html("summary", {}, `Show ${rest.length} more`);
  const hidden = name === "depth" ? 0 : all.size - aboveNoise(all).length;
  const leftOut = `${formatted(hidden)} of ${formatted(all.size)} ${noun} are left out, ` +
    "because noise alone could explain their counts. A longer range shows more.";
  const id = noun === "rows" ? name : noun;
  return [
    rows.length > 0 && barsOf(id, headings, rows.slice(0, shownAtFirst), label, most),
    rest.length > 0 && html("details", {}, more, barsOf(false, headings, rest, label, most)),
    hidden > 0 && html("p", { class: "soft" }, leftOut),
  ];
}

/**
 * @param {string | false} id
 * @param {string[]} headings
 * @param {[string, Estimate][]} rows
 * @param {(key: string, bar: Bar) => Node} label
 * @param {number} most The count of a full bar.
 */
function barsOf(id, headings, rows, label, most = Math.max(1, rows[0][1].count)) {
  const columns = [{ heading: headings[0] }, { heading: headings[1], isNumber: true }];
  const cells = rows.map(([key, estimate]) => {
    const length = estimate.count > intervalOf(estimate) ? estimate.count / most : 0;
    const style = `--share: ${(100 * length).toFixed(1)}%`;
    return [label(key, { class: "share", style }), shown(estimate)];
  });
  return table({ id, class: "ranking" }, columns, cells);
}
