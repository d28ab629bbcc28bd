// The view of a country's most read pages, on one day or over several.

import { csvLink } from "./csv.js";
import { earlier, releasesBetween } from "../../shared/scripts/dates.js";
import { choice, dateField, formatted, html, table } from "../../shared/scripts/dom.js";
import { changedTo, chosenCountries, dayParameter, linkTo, period } from "./address.js";
import { loadCountriesWithRows } from "./manifest.js";
import * as parts from "./parts.js";
import { intervalOfSum, meaningOf, reasonForAll, UNFIT } from "./points.js";
import { countriesByTotal, topRows, totalOf } from "./rows.js";

/** @import { Manifest } from "./manifest.js" */
/** @import { Row } from "./rows.js" */

const MOST_PAGES = 50;
const MOST_RELEASES = 62; // Each is a file to download.

/** @param {Manifest} manifest */
export async function topView(manifest) {
  const day = dayParameter("day", "");
  const last = dayParameter("to", day || manifest.last_day);
  const first = earlier(dayParameter("from", day || last), last);
  const asked = releasesBetween(first, last, period);
  const releases = asked.slice(-MOST_RELEASES);
  const [allRows] = await Promise.all([
    topRowsOf(manifest, releases),
    loadCountriesWithRows(manifest, releases),
  ]);
  const country = chosenCountries()[0] ?? countriesByTotal(allRows)[0] ?? "US";
  const rows = allRows.filter((row) => row.country === country);
  const methods = releases.map((name) => manifest.releases.get(name)?.method);

  const when = releases.length > 1 ? `${releases[0]} to ${releases.at(-1)}` : releases[0];
  const heading = `Top pages in ${parts.countryName(manifest, country)}, ${when}`;
  const fields = [
    choice("Country", "country", parts.countryOptions(manifest, [country]), country),
    dateField("From", "from", first),
    dateField("To", "to", last),
  ];
  const notices = reasonsForGaps(manifest, releases, country, rows);
  if (asked.length > releases.length) {
    notices.unshift(`Only the last ${MOST_RELEASES} of the chosen ${period}s are added up.`);
  }
  if (methods.some((method) => method?.imported?.unfit_countries.includes(country))) {
    notices.push(UNFIT);
  }
  const start = [
    html("h1", {}, heading),
    parts.controls(fields, (values) => changedTo({ ...values, day: "" })),
    notices.map((notice) => html("p", { class: "notice" }, notice)),
  ];
  if (!rows.length) return [...start, parts.credits(methods)];

  const pages = [...Map.groupBy(rows, (row) => `${row.project} ${row.id}`).values()]
    .sort((one, other) => totalOf(other) - totalOf(one))
    .slice(0, MOST_PAGES);
  const lines = pages.flat().map((row) => parts.csvLine(row, methodOf(manifest, row), ""));
  const href = changedTo({ from: first, to: last, day: "", country });
  const links = [csvLink(heading, [parts.CSV_HEADINGS, ...lines]), " · "];
  const columns = [{ heading: "Page" }, { heading: "Project" }, parts.countColumn(methods)];
  const cells = pages.map((ofPage) => cellsOf(manifest, ofPage, releases.length));
  const aboutSums = ` Each ${period}'s top ${MOST_PAGES} are added up, so a sum is a lower bound ` +
    `if the page was not among them on every ${period}.`;
  return [
    ...start,
    html("p", { class: "soft" }, meaningOf(methods), releases.length > 1 && aboutSums),
    parts.credits(methods),
    parts.costOf(first, last),
    html("p", {}, links, html("a", { href }, "Link to this view")),
    table({ "aria-label": heading }, columns, cells),
  ];
}

/**
 * @param {Manifest} manifest
 * @param {string[]} releases
 */
async function topRowsOf(manifest, releases) {
  const reads = releases.map((name) => {
    const block = manifest.releases.get(name)?.block;
    return block ? topRows(block, name) : [];
  });
  return (await Promise.all(reads)).flat();
}

/**
 * One sentence for each reason why a day or a period has no row for the country.
 * @param {Manifest} manifest
 * @param {string[]} releases
 * @param {string} country
 * @param {Row[]} rows
 */
function reasonsForGaps(manifest, releases, country, rows) {
  const withRows = new Set(rows.map((row) => row.release));
  const low = "Every count was under the threshold. That does not mean zero.";
  const byReason = Map.groupBy(
    releases.filter((name) => !withRows.has(name)),
    (name) => reasonForAll(manifest, name, country) || low,
  );
  return [...byReason].map(([reason, names]) => {
    if (releases.length === 1) return reason;
    return `${names.length > 3 ? `${names.length} ${period}s` : names.join(", ")}: ${reason}`;
  });
}

/**
 * @param {Manifest} manifest
 * @param {Row[]} rows Of one page in one country, the newest last.
 * @param {number} numberOfReleases
 */
function cellsOf(manifest, rows, numberOfReleases) {
  const { project, title, country } = rows[rows.length - 1];
  const href = linkTo({ project, page: title, country });
  const interval = intervalOfSum(manifest, rows);
  const bound = rows.length < numberOfReleases ? "at least " : "";
  const count = `${bound}${formatted(totalOf(rows))} ± ${formatted(interval)}`;
  return [html("a", { href }, parts.shownTitle(manifest, title)), project, count];
}

/**
 * @param {Manifest} manifest
 * @param {Row} row
 */
function methodOf(manifest, row) {
  return manifest.releases.get(row.release)?.method;
}
