// A page's counts on a world map, summed over the chosen days.

import { numberOfDays } from "../../shared/scripts/dates.js";
import { formatted, html } from "../../shared/scripts/dom.js";
import * as address from "./address.js";
import { tierOf } from "./manifest.js";
import { countryName } from "./parts.js";
import { intervalOfSum, MAY_BE_NOISE, mayBeNoise } from "./points.js";
import { countriesByTotal, totalOf } from "./rows.js";
import { item, nameOf } from "./subjects.js";
import { drawMap } from "../../shared/scripts/world_map.js";

/** @import { Manifest } from "./manifest.js" */
/** @import { Row } from "./rows.js" */
/** @import { Subject } from "./subjects.js" */
/** @import { Place } from "../../shared/scripts/world_map.js" */

const MEANINGS = {
  counted: "Counts, from small to large",
  low: "Under the threshold, which does not mean zero",
  uncovered: "Not covered, to protect its readers",
  absent: "The files have no row at all for it",
  withdrawn: "Withdrawn by the publisher",
};

/**
 * Of one subject at a time. Null if none has a count.
 * @param {Manifest} manifest
 * @param {string[]} releases
 * @param {Subject[]} subjects
 */
export async function mapSection(manifest, releases, subjects) {
  const withCounts = subjects.filter((each) => each.rows.length);
  const asked = subjects[Number(address.parameters.get("map")) - 1];
  const subject = withCounts.find((each) => each === asked) ?? withCounts[0];
  if (!subject) return null;

  const byCountry = Map.groupBy(subject.rows, (row) => row.country);
  /** @param {string} code */
  const sumOf = (code) => inWords(manifest, releases, byCountry.get(code) ?? []);
  const map = await drawMap(
    (code) => {
      const rows = byCountry.get(code);
      const kind = rows ? "counted" : kindWithoutCount(manifest, releases, code);
      const description = `${countryName(manifest, code)}: ${rows ? sumOf(code) : MEANINGS[kind]}`;
      return { kind, count: totalOf(rows ?? []), description };
    },
    MEANINGS,
    "Counts by country. The list below has the same figures.",
  );
  map.addEventListener("click", ({ target }) => {
    const country = target instanceof SVGElement && target.dataset.country;
    if (country) location.href = address.changedTo({ country });
  });

  const ranking = countriesByTotal(subject.rows).map((country) => {
    const link = html(
      "a",
      { href: address.changedTo({ country }) },
      countryName(manifest, country),
    );
    return html("li", {}, link, `: ${sumOf(country)}`);
  });
  const of = subjects.length > 1 && [": ", html("bdi", {}, nameOf(manifest, subject, subjects))];
  return html(
    "section",
    { id: "map" },
    html("h2", {}, "By country", of),
    otherMaps(manifest, subjects, withCounts.filter((each) => each !== subject)),
    map,
    html("details", {}, html("summary", {}, "Totals by country"), html("ol", {}, ranking)),
  );
}

/**
 * @param {Manifest} manifest
 * @param {Subject[]} subjects
 * @param {Subject[]} offered
 */
function otherMaps(manifest, subjects, offered) {
  const links = offered.map((subject) => {
    const href = `${address.changedTo({ map: String(subjects.indexOf(subject) + 1) })}#map`;
    return [" · ", html("a", { href }, nameOf(manifest, subject, subjects))];
  });
  return links.length > 0 && html("p", { class: "soft" }, "Other maps: ", links.flat().slice(1));
}

/**
 * @param {Manifest} manifest
 * @param {string[]} releases
 * @param {string} country
 * @returns {Place["kind"]}
 */
function kindWithoutCount(manifest, releases, country) {
  if (manifest.withdrawn_countries?.includes(country)) return "withdrawn";
  /** @type {Place["kind"]} */
  let kind = "uncovered";
  for (const name of releases) {
    const { method, countriesWithRows } = manifest.releases.get(name) ?? {};
    if (!method || !tierOf(method, country)) continue;
    if (!countriesWithRows || countriesWithRows.has(country)) return "low";
    kind = "absent";
  }
  return kind;
}

/**
 * @param {Manifest} manifest
 * @param {string[]} releases
 * @param {Row[]} rows Of one country.
 */
function inWords(manifest, releases, rows) {
  let missingDays = releases.reduce((sum, name) => sum + numberOfDays(name, address.period), 0);
  for (const row of rows) missingDays -= row.days;
  const bound = item || missingDays > 0 ? "at least " : "";
  const sum = `${formatted(totalOf(rows))} ± ${formatted(intervalOfSum(manifest, rows))}`;
  return rows.length === 1 && mayBeNoise(manifest, rows[0])
    ? `${sum}. ${MAY_BE_NOISE}`
    : bound + sum;
}
