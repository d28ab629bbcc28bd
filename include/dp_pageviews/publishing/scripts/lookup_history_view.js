// The view of one page, or of one item in all its languages, over time.

import { COLORS, drawChart } from "./chart.js";
import { csvLink } from "./csv.js";
import { addDays, earlier, later, releasesBetween } from "./dates.js";
import { choice, dateField, formatted, html, table } from "./dom.js";
import * as address from "./lookup_address.js";
import * as parts from "./lookup_parts.js";
import { meaningOf, pointsOf } from "./lookup_points.js";
import { countriesByTotal, pagesOfItem, rowsOf } from "./lookup_rows.js";
import { pagesTitled, suggest } from "./lookup_titles.js";

/** @import { Manifest } from "./lookup_manifest.js" */
/** @import { Point } from "./lookup_points.js" */
/** @import { Row } from "./lookup_rows.js" */
/** @import { Page } from "./lookup_titles.js" */

const MOST_LANGUAGES = 20;
const MOST_DAYS = 4000;
const text = address.parameters.get("page") ?? "";
const item = address.parameters.get("item")?.trim().toUpperCase();

/**
 * @param {Manifest[]} manifests
 * @param {number} width
 */
export async function historyView(manifests, width) {
  const [manifest] = manifests;
  const { first, last } = chosenDays(manifest);
  const releases = releasesBetween(first, last, address.period);
  const blocks = manifest.blocks.filter((block) => releases.some((name) => name in block.releases));

  const found = item
    ? await pagesOfItem(item, blocks)
    : await pagesTitled(text, address.parameters.get("project"), manifests);
  if (!found.length) return notFound(manifests, item ?? text);
  const pages = found.slice(0, item ? MOST_LANGUAGES : 1);
  const allRows = (await Promise.all(pages.map((page) => rowsOf(page, blocks)))).flat();
  const rows = allRows.filter((row) => releases.includes(row.release));

  const countries = shownCountries(rows);
  const points = pointsOf(manifest, releases, countries, rows);
  const header = item ? itemHeader(manifest, found) : pageHeader(manifest, found, rows);
  const thisView = address.changedTo({ from: first, to: last, country: countries.join() });
  const permalink = html("a", { href: thisView }, "Link to this view");
  return [
    ...header,
    historyControls(manifest, countries, first, last),
    legend(manifest, countries),
    chartOf(manifest, releases, countries, points, width),
    explanation(points),
    html("p", {}, csvLink(item ?? header[0].textContent, csvLines(points)), " · ", permalink),
    tableOf(manifest, points),
  ];
}

/** @param {Manifest} manifest */
function chosenDays(manifest) {
  const last = address.dayParameter("to", manifest.last_day);
  const wanted = address.dayParameter("from", later(addDays(last, -365), manifest.first_day));
  return { first: earlier(later(wanted, addDays(last, -MOST_DAYS)), last), last };
}

/** @param {Row[]} rows */
function shownCountries(rows) {
  const chosen = address.chosenCountries();
  if (chosen.length) return chosen;
  return rows.length ? countriesByTotal(rows).slice(0, 3) : ["US"];
}

/**
 * @param {Manifest[]} manifests
 * @param {string} wanted
 */
async function notFound(manifests, wanted) {
  const [manifest] = manifests;
  const why = manifest.site
    ? "It may not be on the site's list"
    : "It may have had too few views worldwide";
  const notice = `No count is published for this. ${why}, or its count may have been under the ` +
    "threshold in every country. That does not mean zero.";
  const similar = await suggest(wanted, manifests);
  const links = similar.map((page) => html("li", {}, parts.pageLink(manifest, page)));
  return [
    html("h1", {}, html("bdi", {}, wanted)),
    html("p", { class: "notice" }, notice),
    links.length > 0 && html("ul", {}, links),
  ];
}

/**
 * @param {Manifest} manifest
 * @param {Page[]} pages
 */
function itemHeader(manifest, pages) {
  const which = pages.length > MOST_LANGUAGES ? `the ${MOST_LANGUAGES} most read of ` : "";
  const about = `The sum of the published counts of ${which}these pages: `;
  return [
    html("h1", {}, parts.shownTitle(manifest, pages[0].title), ` (${item})`),
    html("p", { class: "soft" }, about, linksTo(manifest, pages)),
  ];
}

/**
 * @param {Manifest} manifest
 * @param {Page[]} found The first is shown. The others have the same title.
 * @param {Row[]} rows
 */
function pageHeader(manifest, found, rows) {
  const newest = rows.at(-1) ?? found[0];
  const about = html("p", { class: "soft" }, newest.project);
  const earlierTitles = new Set(rows.map((row) => row.title));
  earlierTitles.delete(newest.title);
  if (earlierTitles.size) {
    about.append(" · Earlier title: ", parts.shownTitle(manifest, [...earlierTitles].join(", ")));
  }
  if (newest.item) {
    const href = address.linkTo({ item: newest.item });
    about.append(" · ", html("a", { href }, `All languages (${newest.item})`));
  }
  const others = found.slice(1)
    .filter((page) => page.project !== newest.project || page.title !== newest.title);
  if (others.length) about.append(" · Same title: ", ...linksTo(manifest, others));
  return [html("h1", {}, parts.shownTitle(manifest, newest.title)), about];
}

/**
 * @param {Manifest} manifest
 * @param {Page[]} pages
 */
function linksTo(manifest, pages) {
  return pages.flatMap((page) => [", ", parts.pageLink(manifest, page)]).slice(1);
}

/**
 * @param {Manifest} manifest
 * @param {string[]} countries
 * @param {string} first
 * @param {string} last
 */
function historyControls(manifest, countries, first, last) {
  const fields = [
    choice("Add a country", "add", [["", "–"], ...parts.countryOptions(manifest)], ""),
    dateField("From", "from", first),
    dateField("To", "to", last),
  ];
  return parts.controls(fields, ({ add, ...values }) => {
    const country = [...countries, add].filter(Boolean).join();
    return address.changedTo({ ...values, country });
  });
}

/**
 * @param {Manifest} manifest
 * @param {string[]} countries
 */
function legend(manifest, countries) {
  const entries = countries.map((code, number) => {
    const name = parts.countryName(manifest, code);
    const href = address.changedTo({ country: countries.filter((other) => other !== code).join() });
    const remove = html("a", { href, "aria-label": `Remove ${name}` }, "×");
    return html("li", { class: `color-${number % COLORS}` }, name, remove);
  });
  return html("ul", { class: "legend", "aria-label": "Countries" }, entries);
}

/**
 * @param {Manifest} manifest
 * @param {string[]} releases
 * @param {string[]} countries
 * @param {Point[]} points
 * @param {number} width
 */
function chartOf(manifest, releases, countries, points, width) {
  const described = points.map((point) => {
    const place = `${point.release}, ${parts.countryName(manifest, point.country)}`;
    return { ...point, description: `${place}: ${valueOf(point)} ${noteOf(point)}` };
  });
  const unusual = points.filter((point) => point.otherMethod);
  return drawChart({
    labels: releases,
    lines: countries.map((code) => described.filter((point) => point.country === code)),
    shaded: new Map(unusual.map((point) => [point.position, point.otherMethod])),
    width,
    summary: "Counts over time. The table below has the same figures.",
  });
}

/** @param {Point[]} points */
function explanation(points) {
  const sentences = [meaningOf(points.map((point) => point.method))];
  if (points.some((point) => point.gap)) {
    sentences.push("A bar under the chart marks a gap, which does not mean zero.");
    sentences.push("The table says why.");
  }
  if (points.some((point) => point.otherMethod)) {
    sentences.push("A shaded column was made with another mechanism.");
  }
  return html("p", { class: "soft" }, sentences.join(" "));
}

/**
 * @param {Manifest} manifest
 * @param {Point[]} points
 */
function tableOf(manifest, points) {
  const columns = [
    { heading: parts.capitalized(address.period) },
    { heading: "Country" },
    parts.countColumn(points.map((point) => point.method)),
    { heading: "Note" },
  ];
  const newestFirst = points.toSorted((one, other) => other.position - one.position);
  const rows = newestFirst.map((point) => [
    html("time", {}, point.release),
    parts.countryName(manifest, point.country),
    valueOf(point) || "–",
    noteOf(point),
  ]);
  return table({ "aria-label": "Counts over time", class: "with-notes" }, columns, rows);
}

/** @param {Point[]} points */
function csvLines(points) {
  /** @type {import("./csv.js").Field[][]} */
  const lines = [parts.CSV_HEADINGS];
  for (const point of points) {
    const note = `${point.gap} ${point.otherMethod}`.trim();
    if (point.gap) lines.push([point.release, point.country, "", "", "", "", note]);
    lines.push(...point.parts.map((row) => parts.csvLine(row, point.method, note)));
  }
  return lines;
}

/** @param {Point} point */
function valueOf(point) {
  return point.gap ? "" : `${formatted(point.count)} ± ${point.interval}`;
}

/** @param {Point} point */
function noteOf(point) {
  let note = point.gap;
  if (!point.gap && item) {
    note = `${point.parts.map((row) => `${row.project} ${formatted(row.count)}`).join(", ")}.`;
  } else if (!point.gap && address.period !== "day") {
    note = `Sum of ${point.parts[0].days} days.`;
  }
  return `${note} ${point.otherMethod}`.trim();
}
