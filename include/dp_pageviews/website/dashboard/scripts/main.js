// The dashboard starts here.

import { cardOf, shareLeftOut, shownRows, VIEWS } from "./cards.js";
import { historyOf, loadTotals, seriesOf, sumsOver } from "./data.js";
import { chartOf, figure, isClear, totalFigure, within } from "./history.js";
import { pageNamed, readable, titleIn } from "./paths.js";
import * as ranges from "./range.js";
import { costInWords } from "../../shared/scripts/costs.js";
import { csvLink } from "../../shared/scripts/csv.js";
import { elementById, fill, html, notice } from "../../shared/scripts/dom.js";
import { startingOverOnFailure } from "../../shared/scripts/download.js";
import { intervalOf, meanOf, sumOf } from "../../shared/scripts/estimates.js";
import { configuration, loadManifests } from "../../lookup/scripts/manifest.js";
import { pagesTitled } from "../../lookup/scripts/titles.js";

/** @import { Series, Totals } from "./data.js" */
/** @import { Range } from "./range.js" */
/** @import { Field } from "../../shared/scripts/csv.js" */
/** @import { Content } from "../../shared/scripts/dom.js" */
/** @import { Estimate } from "../../shared/scripts/estimates.js" */
/** @typedef {{ title: string, cards: Content[], lines: Field[][] }} View */

const CSV_HEADINGS = ["first_day", "last_day", "table", "key", "count", "interval_95"];
const CARD_PADDING = 36;
const view = elementById("view");

/** @returns {Promise<Content[]>} */
async function chosenView() {
  const totals = await loadTotals();
  if (!totals.days.size) return [notice("No day is published.")];
  const { range, remarks } = ranges.chosenRange(totals);
  const page = ranges.parameters.get("page");
  const { title, cards, lines } =
    await (page ? pageView(totals, range, page) : siteView(totals, range));
  document.title = `${title} · ${totals.site}`;
  const synthetic = "Made from synthetic traffic. It describes no real readers.";
  const name = `${totals.site} ${range.first} ${range.last}`;
  return [
    ranges.rangeControls(range),
    [...remarks, ...aboutWithdrawnDays(totals, range)].map(notice),
    ...cards,
    lines.length > 0 && html("p", {}, csvLink(name, [CSV_HEADINGS, ...lines])),
    totals.synthetic && html("p", { class: "soft" }, synthetic),
    html(
      "p",
      { class: "soft", id: "cost" },
      costInWords(configuration.costs, range.first, range.last),
    ),
  ];
}

/**
 * @param {Totals} totals
 * @param {Range} range
 */
function aboutWithdrawnDays(totals, range) {
  const days = range.days.filter((day) => totals.withdrawn.includes(day));
  if (!days.length) return [];
  const which = days.length > 3 ? `${days.length} of these days` : days.join(", ");
  return [`Withdrawn by the publisher, and left out of all figures: ${which}.`];
}

/**
 * @param {Totals} totals
 * @param {Range} range
 * @returns {Promise<View>}
 */
async function siteView(totals, range) {
  const visitors = seriesOf(totals, "visitors");
  const views = seriesOf(totals, "views");
  const title = ranges.rangeInWords(range);
  if (!within(views, range).length) {
    return { title, cards: [emptyCard(title, whyNoDay(totals, range))], lines: [] };
  }
  const hasVisitors = within(visitors, range).length > 0;
  // The sum of all pages has the noise of them all, which hides a small site's views.
  const ofViews = isClear(sumOf(within(views, range))) ? totalFigure(VIEWS, views, range) : null;
  const main = hasVisitors
    ? mainCard(totals, range, title, "Visitors", visitors, ofViews)
    : mainCard(totals, range, title, VIEWS, views, null);
  if (totals.has_withdrawn_pages) {
    const text = `Some pages were withdrawn. They are left out of “${VIEWS}” and of the list.`;
    main.querySelector(".figures")?.after(html("p", { class: "soft" }, text));
  }
  const lines = hasVisitors
    ? linesByDay("visitors", "", visitors, range)
    : linesByDay("page", "", views, range);

  const sums = await sumsOver(totals, range.days);
  const tables = (configuration.tables ?? []).filter(([name]) => sums[name]?.size);
  tables.sort(([one], [other]) => Number(other === "page") - Number(one === "page"));
  const cards = [];
  for (const [name, label] of tables) {
    cards.push(await cardOf(totals, name, label, sums[name]));
    for (const [key, estimate] of shownRows(name, sums[name])) {
      lines.push(csvLine(range.first, range.last, name, key, estimate));
    }
  }
  const ks = new Set(within(views, range).map((day) => day.k ?? totals.max_pages));
  const aboutK = ks.size === 1 && ks.has(totals.max_pages)
    ? shareLeftOut(totals.max_pages, sums.depth)
    : `On some of these days, that number was ${
      [...ks].filter((k) => k !== totals.max_pages).join(" or ")
    }.`;
  cards[0]?.querySelector("#counted")?.append(` ${aboutK}`);
  if (!sums.country.size) cards[0]?.classList.add("whole");
  return { title, cards: [main, ...cards], lines };
}

/**
 * @param {Totals} totals
 * @param {Range} range
 */
function whyNoDay(totals, range) {
  const withdrawn = range.days.filter((day) => totals.withdrawn.includes(day)).length;
  if (!withdrawn) return "None of these days is published.";
  if (withdrawn < range.days.length) return "These days were withdrawn, or are not published.";
  return withdrawn === 1 ? "This day was withdrawn." : "These days were withdrawn.";
}

/**
 * @param {Totals} totals
 * @param {Range} range
 * @param {string} text
 * @returns {Promise<View>}
 */
async function pageView(totals, range, text) {
  let path = text;
  let series = await historyOf(totals, path, ranges.withDaysBefore(range));
  if (!series.size) {
    path = pageNamed(text, (await sumsOver(totals, range.days)).page) ?? text;
    series = await historyOf(totals, path, ranges.withDaysBefore(range));
  }
  const days = ranges.rangeInWords(range);
  const heading = [html("bdi", {}, readable(path)), ` · ${days}`];
  const whyNone = range.days.some((day) => totals.days.has(day))
    ? "This page has no count on these days. That does not mean zero."
    : whyNoDay(totals, range);
  const main = within(series, range).length
    ? mainCard(totals, range, heading, VIEWS, series, null)
    : emptyCard(heading, whyNone);
  const back = html("a", { href: ranges.addressWith({ page: "" }) }, "← All pages");
  const countries = await linkToCountries(totals, titleIn(path));
  return {
    title: `\u2068${readable(path)}\u2069 · ${days}`,
    cards: [main, html("p", {}, back, countries && [" · ", countries])],
    lines: linesByDay("page", path, series, range),
  };
}

/**
 * Null unless the page has a published count for some country.
 * @param {Totals} totals
 * @param {string} page
 */
async function linkToCountries(totals, page) {
  const [dataset] = configuration.datasets.day ?? [];
  const manifests = dataset ? await loadManifests("day").catch(() => []) : [];
  const found = manifests.length ? await pagesTitled(page, totals.site, manifests) : [];
  if (!found.some((each) => each.title === page)) return null;
  const href = `${dataset.name}/lookup.html?${new URLSearchParams({ project: totals.site, page })}`;
  return html("a", { href }, "This page by country");
}

/**
 * @param {Totals} totals
 * @param {Range} range
 * @param {Content} heading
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
    chartOf(totals, label, series, range, view.clientWidth - CARD_PADDING),
  );
}

/**
 * @param {Content} heading
 * @param {string} text
 */
function emptyCard(heading, text) {
  return html("section", { class: "card whole" }, html("h2", {}, heading), html("p", {}, text));
}

/**
 * @param {string} table
 * @param {string} key
 * @param {Series} series
 * @param {Range} range
 */
function linesByDay(table, key, series, range) {
  const days = [...series].filter(([day]) => range.first <= day && day <= range.last);
  days.sort(([one], [other]) => one.localeCompare(other));
  return days.map(([day, estimate]) => csvLine(day, day, table, key, estimate));
}

/**
 * @param {string} first
 * @param {string} last
 * @param {string} table
 * @param {string} key
 * @param {Estimate} estimate
 * @returns {Field[]}
 */
function csvLine(first, last, table, key, estimate) {
  return [first, last, table, key, estimate.count, intervalOf(estimate)];
}

/** @param {Error} error */
function errorView(error) {
  const text = `The data could not be loaded. Reload the page. (${error.message})`;
  return [html("p", { class: "notice failed", role: "alert" }, text)];
}

const parts = await startingOverOnFailure(chosenView).catch(errorView);
view.replaceChildren();
fill(view, { "aria-busy": "false" }, parts);
