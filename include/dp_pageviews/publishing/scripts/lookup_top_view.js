// The view of a country's most read pages.

import { csvLink } from "./csv.js";
import { releaseOf } from "./dates.js";
import { choice, dateField, formatted, html, table } from "./dom.js";
import { changedTo, chosenCountries, dayParameter, linkTo, period } from "./lookup_address.js";
import * as parts from "./lookup_parts.js";
import { intervalOf, meaningOf, reasonForAll } from "./lookup_points.js";
import { countriesByTotal, topRows } from "./lookup_rows.js";

/** @import { Manifest } from "./lookup_manifest.js" */

/** @param {Manifest} manifest */
export async function topView(manifest) {
  const day = dayParameter("day", manifest.last_day);
  const release = releaseOf(day, period);
  const { block, method } = manifest.releases.get(release) ?? {};
  const allRows = block ? await topRows(block, release) : [];
  const country = chosenCountries()[0] ?? countriesByTotal(allRows)[0] ?? "US";
  const rows = allRows.filter((row) => row.country === country);

  const heading = `Top pages in ${parts.countryName(manifest, country)}, ${release}`;
  const fields = [
    choice("Country", "country", parts.countryOptions(manifest), country),
    dateField("Day", "day", day),
  ];
  const start = [html("h1", {}, heading), parts.controls(fields, changedTo)];
  if (!rows.length) {
    const reason = reasonForAll(manifest, release, country) ||
      "Every count was under the threshold. That does not mean zero.";
    return [...start, html("p", { class: "notice" }, reason)];
  }

  const lines = [parts.CSV_HEADINGS, ...rows.map((row) => parts.csvLine(row, method, ""))];
  const permalink = html("a", { href: changedTo({ day, country }) }, "Link to this view");
  const columns = [{ heading: "Page" }, { heading: "Project" }, parts.countColumn([method])];
  const cells = rows.map((row) => {
    const href = linkTo({ project: row.project, page: row.title, country });
    const count = `${formatted(row.count)} ± ${intervalOf(row, method)}`;
    return [html("a", { href }, parts.shownTitle(manifest, row.title)), row.project, count];
  });
  return [
    ...start,
    html("p", { class: "soft" }, meaningOf([method])),
    html("p", {}, csvLink(heading, lines), " · ", permalink),
    table({ "aria-label": heading }, columns, cells),
  ];
}
