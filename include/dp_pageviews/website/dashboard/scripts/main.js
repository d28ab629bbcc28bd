// The dashboard starts here.

import { chartByDay, figure, rankingOf, totalFigure, within } from "./cards.js";
import { historyOf, loadTotals, seriesOf, sumsOver } from "./data.js";
import * as ranges from "./range.js";
import { costInWords } from "../../shared/scripts/costs.js";
import { elementById, fill, html } from "../../shared/scripts/dom.js";
import { startingOverOnFailure } from "../../shared/scripts/download.js";
import { aboveNoise, inWords, meanOf } from "../../shared/scripts/estimates.js";
import { configuration, loadManifests } from "../../lookup/scripts/manifest.js";
import { pagesTitled } from "../../lookup/scripts/titles.js";
import { drawMap } from "../../shared/scripts/world_map.js";

/** @import { Series } from "./cards.js" */
/** @import { Totals } from "./data.js" */
/** @import { Range } from "./range.js" */
/** @import { Content } from "../../shared/scripts/dom.js" */
/** @import { Estimate } from "../../shared/scripts/estimates.js" */

const VIEWS = "Counted views";
const LABELS = configuration.tables ?? {};
const CARD_PADDING = 36;
const view = elementById("view");
const regionNames = new Intl.DisplayNames("en", { type: "region" });

/** @returns {Promise<Content[]>} */
async function chosenView() {
  const totals = await loadTotals();
  if (!totals.days.size) return [html("p", { class: "notice" }, "No day is published.")];
  const range = ranges.chosenRange(totals);
  const page = ranges.parameters.get("page");
  const [main, ...others] =
    await (page ? pageCards(totals, range, page) : siteCards(totals, range));
  const synthetic = "Made from synthetic traffic. It describes no real readers.";
  const remark = totals.synthetic && html("p", { class: "soft" }, synthetic);
  const words = costInWords(configuration.costs, range.days[0], range.days[range.days.length - 1]);
  const cost = html("p", { class: "soft", id: "cost" }, words);
  return [main, ranges.rangeControls(range), ...others, remark, cost];
}

/**
 * @param {Totals} totals
 * @param {Range} range
 */
async function siteCards(totals, range) {
  const visitors = seriesOf(totals, "visitors");
  const views = seriesOf(totals, "views");
  const heading = ranges.rangeInWords(range);
  if (!within(views, range).length) return [emptyCard(heading, "None of these days is published.")];
  const main = within(visitors, range).length
    ? mainCard(totals, range, heading, "Visitors", visitors, totalFigure(VIEWS, views, range))
    : mainCard(totals, range, heading, VIEWS, views, null);
  const sums = await sumsOver(totals, range.days);
  const { page, country, ...others } = sums;
  const cards = Object.keys(LABELS).filter((table) => others[table]?.size)
    .map((table) => namesCard(table, others[table]));
  if (country.size > 0) cards.unshift(await countriesCard(totals, country));
  return [main, pagesCard(totals, page, cards.length === 0), ...cards];
}

/**
 * The card of a table whose keys are a fixed list of names.
 * @param {string} table
 * @param {Map<string, Estimate>} names
 */
function namesCard(table, names) {
  const ranking = rankingOf({
    id: table,
    headings: ["Name", "Visitors"],
    rows: aboveNoise(names),
    all: names.size,
    noun: "rows",
    shownAtFirst: 12,
    label: (name, style) => html("span", style, name),
  });
  return html("section", { class: "card" }, html("h2", {}, LABELS[table]), ...ranking);
}

/**
 * @param {Totals} totals
 * @param {Range} range
 * @param {string} path
 */
async function pageCards(totals, range, path) {
  const series = await historyOf(totals, path, [...ranges.rangeBefore(range).days, ...range.days]);
  const heading = `${readable(path)} · ${ranges.rangeInWords(range)}`;
  const main = within(series, range).length
    ? mainCard(totals, range, heading, VIEWS, series, null)
    : emptyCard(heading, "This page has no count on these days. That does not mean zero.");
  const back = html("a", { href: ranges.addressWith({ page: "" }) }, "← All pages");
  const countries = await linkToCountries(totals, path);
  return [main, html("p", {}, back, countries && [" · ", countries])];
}

/**
 * Null unless the page has a published count for some country.
 * @param {Totals} totals
 * @param {string} key
 */
async function linkToCountries(totals, key) {
  const page = key.replace(/ \[\d+\]$/, ""); // A catalogue's page has its id after its title.
  const dataset = configuration.datasets.day;
  const manifests = dataset ? await loadManifests("day").catch(() => []) : [];
  const found = manifests.length ? await pagesTitled(page, totals.site, manifests) : [];
  if (!found.some((each) => each.title === page)) return null;
  const href = `${dataset}/lookup.html?${new URLSearchParams({ project: totals.site, page })}`;
  return html("a", { href }, "This page by country");
}

/**
 * @param {Totals} totals
 * @param {Range} range
 * @param {string} heading
 * @param {string} label
 * @param {Series} series
 * @param {Node | null} otherFigure
 */
function mainCard(totals, range, heading, label, series, otherFigure) {
  const days = within(series, range);
  const daily = days.length > 1 && figure(`${label} a day`, meanOf(days));
  return html(
    "section",
    { class: "card whole" },
    html("h2", {}, heading),
    html("dl", { class: "figures" }, totalFigure(label, series, range), daily, otherFigure),
    chartByDay(totals, label, series, range, view.clientWidth - CARD_PADDING),
  );
}

/**
 * @param {string} heading
 * @param {string} text
 */
function emptyCard(heading, text) {
  return html("section", { class: "card whole" }, html("h2", {}, heading), html("p", {}, text));
}

/**
 * @param {Totals} totals
 * @param {Map<string, Estimate>} pages
 * @param {boolean} isAlone
 */
function pagesCard(totals, pages, isAlone) {
  const ranking = rankingOf({
    id: "pages",
    headings: ["Page", VIEWS],
    rows: aboveNoise(pages),
    all: pages.size,
    noun: "pages",
    shownAtFirst: 20,
    label: (page, style) =>
      html("a", { ...style, href: ranges.addressWith({ page }), title: page }, readable(page)),
  });
  const meaning = `Only a reader's first ${totals.max_pages} different pages of a day are counted.`;
  return html(
    "section",
    { class: isAlone ? "card whole" : "card" },
    html("h2", {}, LABELS.page),
    ...ranking,
    html("p", { class: "soft" }, meaning),
  );
}

/**
 * @param {Totals} totals
 * @param {Map<string, Estimate>} countries
 */
async function countriesCard(totals, countries) {
  const rows = aboveNoise(countries);
  const large = new Map(rows);
  /** @param {string} code */
  const nameOf = (code) => totals.countries[code] ?? regionNames.of(code);
  const map = await drawMap((code) => {
    const estimate = large.get(code);
    if (estimate) {
      const description = `${nameOf(code)}: ${inWords(estimate).join(" ")}`;
      return { kind: "counted", count: estimate.count, description };
    }
    return countries.has(code)
      ? { kind: "low", count: 0, description: `${nameOf(code)}: too few to tell from the noise` }
      : { kind: "uncovered", count: 0, description: `${nameOf(code)}: not covered` };
  }, "Visitors by country. The table below has the same figures.");
  const ranking = rankingOf({
    id: "countries",
    headings: ["Country", "Visitors"],
    rows,
    all: countries.size,
    noun: "countries",
    shownAtFirst: 12,
    label: (code, style) => html("span", style, nameOf(code)),
  });
  const key = "Striped countries are not covered, to protect their readers.";
  const heading = html("h2", {}, LABELS.country);
  return html(
    "section",
    { class: "card" },
    heading,
    map,
    ...ranking,
    html("p", { class: "soft" }, key),
  );
}

/** @param {string} path */
function readable(path) {
  try {
    return decodeURI(path);
  } catch {
    return path;
  }
}

/** @param {Error} error */
function errorView(error) {
  const text = `The data could not be loaded. Reload the page. (${error.message})`;
  return [html("p", { class: "notice failed", role: "alert" }, text)];
}

const parts = await startingOverOnFailure(chosenView).catch(errorView);
view.replaceChildren();
fill(view, { "aria-busy": "false" }, parts);
