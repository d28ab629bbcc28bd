// The view of a country's most read pages, on one day or over several.

import { csvLink } from "../../shared/scripts/csv.js";
import { addDays, later, releasesBetween } from "../../shared/scripts/dates.js";
import { choice, dateField, formatted, html, notice, table } from "../../shared/scripts/dom.js";
import { changedTo, chosenCountries, days, linkTo, period, valuesForPages } from "./address.js";
import { blocksOf, countriesIn, loadCountriesWithRows } from "./manifest.js";
import * as parts from "./parts.js";
import * as points from "./points.js";
import { topPages } from "./ranks.js";
import { countriesByTotal, topRows, totalOf } from "./rows.js";

/** @import { Manifest } from "./manifest.js" */
/** @import { Row } from "./rows.js" */

const MOST_PAGES = 50;
const MOST_DAYS = 366;

/** @param {Manifest} manifest */
export async function topView(manifest) {
  const last = days.to || later(days.from, manifest.usualLastDay);
  const first = later(days.from || last, addDays(last, 1 - MOST_DAYS));
  const releases = releasesBetween(first, last, period);
  const newest = releases.findLast((name) => manifest.releases.has(name));
  const [newestRows] = await Promise.all([
    topRowsOf(manifest, newest),
    loadCountriesWithRows(manifest, releases),
  ]);
  const country = chosenCountries()[0] ?? countriesByTotal(newestRows)[0] ?? "US";
  const isRange = releases.length > 1;
  const lacksRanks = isRange && blocksOf(manifest, releases).some((block) => !block.has_ranks);
  /** @type {Row[][]} */
  let pages = [];
  if (!isRange) {
    const rows = newestRows.filter((row) => row.country === country);
    pages = [...Map.groupBy(rows, (row) => `${row.project} ${row.id}`).values()];
    pages.sort((one, other) => totalOf(other) - totalOf(one));
  } else if (!lacksRanks) {
    pages = await topPages(manifest, releases, country, MOST_PAGES);
  }
  const methods = releases.map((name) => manifest.releases.get(name)?.method);

  const when = isRange ? `${releases[0]} to ${releases.at(-1)}` : releases[0];
  const heading = `Top pages in ${parts.countryName(manifest, country)}, ${when}`;
  const fields = [
    choice("Country", "country", parts.countryOptions(manifest, [country]), country),
    dateField("From", "from", first),
    dateField("To", "to", last),
  ];
  const notices = [];
  if (lacksRanks) {
    notices.push(
      `Choose one ${period}. Sums need an index that the publisher has yet to make, with reindex.`,
    );
  } else if (isRange) {
    const withRows = await releasesWithRows(manifest, releases, country);
    const gaps = releases.filter((name) => !withRows.has(name));
    notices.push(...reasonsForGaps(manifest, gaps, country));
  } else if (!pages.length) {
    notices.push(reasonForGap(manifest, releases[0], country));
  }
  if (days.from && days.from < first) {
    notices.unshift(`Only the last ${MOST_DAYS} of the chosen days are added up.`);
  }
  notices.push(...points.changesOfEra(manifest, releases).values());
  if (methods.some((method) => method?.imported?.unfit_countries.includes(country))) {
    notices.push(points.UNFIT);
  }
  const start = [
    html("h1", {}, heading),
    parts.controls(fields, (values) => changedTo({ ...values, day: "" })),
    notices.map(notice),
  ];
  if (!pages.length) return [...start, parts.credits(methods)];

  const lines = pages.flat().map((row) => parts.csvLine(row, methodOf(manifest, row), ""));
  const href = changedTo({ from: first, to: last, day: "", country });
  const links = [csvLink(heading, [parts.CSV_HEADINGS, ...lines]), " · "];
  const columns = [{ heading: "Page" }, { heading: "Project" }, parts.countColumn(methods)];
  const cells = pages.map((ofPage) => cellsOf(manifest, ofPage, releases.length));
  const aboutSums = ` A sum is a lower bound if the page has no count on some ${period}s.`;
  return [
    ...start,
    html("p", { class: "soft" }, points.meaningOf(methods), isRange && aboutSums),
    parts.credits(methods),
    await parts.costOf(first, last),
    html("p", {}, links, html("a", { href }, "Link to this view")),
    table({ "aria-label": heading }, columns, cells),
  ];
}

/**
 * @param {Manifest} manifest
 * @param {string} release Without one, there are no rows.
 */
async function topRowsOf(manifest, release = "") {
  const block = manifest.releases.get(release)?.block;
  return block ? await topRows(block, release) : [];
}

/**
 * It is only for blocks with ranks, since a block of format 1 lists no countries.
 * @param {Manifest} manifest
 * @param {string[]} releases
 * @param {string} country
 */
async function releasesWithRows(manifest, releases, country) {
  const lists = await Promise.all(blocksOf(manifest, releases).map(countriesIn));
  return new Set(lists.flat().filter(([, codes]) => codes.has(country)).map(([name]) => name));
}

/**
 * One sentence for each reason, with the days or periods that it is about.
 * @param {Manifest} manifest
 * @param {string[]} gaps
 * @param {string} country
 */
function reasonsForGaps(manifest, gaps, country) {
  const byReason = Map.groupBy(gaps, (name) => reasonForGap(manifest, name, country));
  return [...byReason].map(([reason, names]) => {
    const which = names.length > 3 ? `${names.length} ${period}s` : names.join(", ");
    return `${which}: ${reason}`;
  });
}

/**
 * Why a day or a period has no row for the country.
 * @param {Manifest} manifest
 * @param {string} release
 * @param {string} country
 */
function reasonForGap(manifest, release, country) {
  const low = "Every count was under the threshold. That does not mean zero.";
  return points.reasonForAll(manifest, release, country) || low;
}

/**
 * @param {Manifest} manifest
 * @param {Row[]} rows Of one page in one country, the newest last.
 * @param {number} numberOfReleases
 */
function cellsOf(manifest, rows, numberOfReleases) {
  const newest = rows[rows.length - 1];
  const { project, title, country } = newest;
  const href = linkTo({ ...valuesForPages([newest]), country });
  const sum = `${formatted(totalOf(rows))} ± ${formatted(points.intervalOfSum(manifest, rows))}`;
  const isWhole = new Set(rows.map((row) => row.release)).size === numberOfReleases;
  let count = isWhole ? sum : `at least ${sum}`;
  if (rows.length === 1 && points.mayBeNoise(manifest, newest)) {
    count = `${sum} (may be only noise)`;
  }
  return [html("a", { href }, parts.shownTitle(manifest, title)), project, count];
}

/**
 * @param {Manifest} manifest
 * @param {Row} row
 */
function methodOf(manifest, row) {
  return manifest.releases.get(row.release)?.method;
}
