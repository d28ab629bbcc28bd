// From published rows to a point for each day and country: a count, or the reason for a gap.

import { hasItems, isCountry, tierOf } from "./manifest.js";
import { totalOf } from "./rows.js";

/** @import { Manifest, Method } from "./manifest.js" */
/** @import { Row } from "./rows.js" */

/**
 * @typedef {object} Point
 * @property {string} release
 * @property {number} position Among the releases that are shown.
 * @property {string} country
 * @property {Row[]} parts The rows that it sums.
 * @property {Method | undefined} method
 * @property {string} otherMethod In words, if it was made unlike most others of its era.
 * @property {boolean} mayBeNoise
 * @property {string} gap Why it has no count. Empty if it has one.
 * @property {number} count
 * @property {number} interval
 */

export const MAY_BE_NOISE = "Noise alone could explain this count, so it may stand for no reader.";
export const UNFIT = "The smallest count in this file does not fit its era's threshold, so the " +
  "file was made with another mechanism, in part or in whole.";

/**
 * The rows of several pages are summed.
 * @param {Manifest} manifest
 * @param {string[]} releases
 * @param {string[]} countries
 * @param {Row[]} rows
 * @param {{ summedLanguages: number } | null} item That number is 0 if all languages are summed.
 */
export function pointsOf(manifest, releases, countries, rows, item) {
  const byRelease = Map.groupBy(rows, (row) => row.release);
  const methods = releases.map((release) => manifest.releases.get(release)?.method);
  const usual = new Map();
  const known = releases.map((name) => manifest.releases.get(name)).filter((each) => !!each);
  for (const [dataset, ofEra] of Map.groupBy(known, (each) => each.block.dataset)) {
    usual.set(dataset, mostCommon(ofEra.map((each) => describeMethod(each.method))));
  }
  /** @type {Point[]} */
  const points = [];
  for (const [position, release] of releases.entries()) {
    const method = methods[position];
    const dataset = manifest.releases.get(release)?.block.dataset;
    const isUsual = !method || describeMethod(method) === usual.get(dataset);
    const unusual = isUsual ? "" : `Another mechanism: ${describeMethod(method)}.`;
    const ofRelease = byRelease.get(release) ?? [];
    for (const country of countries) {
      const parts = ofRelease.filter((row) => row.country === country);
      const gap = parts.length ? "" : reasonForGap(manifest, release, country, ofRelease, item);
      const interval = intervalOfSum(manifest, parts);
      const count = totalOf(parts);
      const isUnfit = method?.imported?.unfit_countries.includes(country);
      const otherMethod = isUnfit ? `${UNFIT} ${unusual}`.trim() : unusual;
      const figures = {
        count,
        interval,
        mayBeNoise: parts.some((row) => mayBeNoise(manifest, row)),
      };
      points.push({ release, position, country, parts, method, otherMethod, gap, ...figures });
    }
  }
  return points;
}

/**
 * @param {Row} row
 * @param {Method | undefined} method
 */
export function intervalOf(row, method) {
  const tier = method && tierOf(method, row.country);
  return tier ? tier.intervals_95[row.days - 1] : NaN;
}

/**
 * The 95% interval of the rows' sum. Their noise is independent, so intervals add as squares.
 * @param {Manifest} manifest
 * @param {Row[]} rows
 */
export function intervalOfSum(manifest, rows) {
  let squares = 0;
  for (const row of rows) {
    squares += intervalOf(row, manifest.releases.get(row.release)?.method) ** 2;
  }
  return Math.ceil(Math.sqrt(squares));
}

/**
 * A site's every page gets noise in every country, so now and then an empty cell passes the
 * threshold. Its count then lies just above it.
 * @param {Manifest} manifest
 * @param {Row} row
 */
export function mayBeNoise(manifest, row) {
  const method = manifest.releases.get(row.release)?.method;
  const tier = method && tierOf(method, row.country);
  if (!manifest.site || !tier) return false;
  return row.count < tier.thresholds[row.days - 1] + tier.intervals_95[row.days - 1];
}

/**
 * Where one era ends and the next begins, by position, each in words.
 * @param {Manifest} manifest
 * @param {string[]} releases
 */
export function changesOfEra(manifest, releases) {
  /** @type {Map<number, string>} */
  const changes = new Map();
  let before;
  for (const [position, release] of releases.entries()) {
    const after = manifest.releases.get(release);
    if (!after) continue;
    if (before && before.block.dataset !== after.block.dataset) {
      const [old, present] = [describeMethod(before.method), describeMethod(after.method)];
      changes.set(
        position,
        `The method changes with ${release}. Before: ${old}. After: ${present}.`,
      );
    }
    before = after;
  }
  return changes;
}

/**
 * Why a whole day has nothing for a country. Empty if it may have something.
 * @param {Manifest} manifest
 * @param {string} release
 * @param {string} country
 */
export function reasonForAll(manifest, release, country) {
  const { method, countriesWithRows } = manifest.releases.get(release) ?? {};
  if (!isCountry(manifest, country)) {
    const example = country === "UK" ? "The United Kingdom is GB." : "A code has two letters.";
    return `This is not the code of a country. ${example}`;
  }
  if (manifest.not_indexed.includes(release)) {
    return "Published, but not in this lookup yet. See the files.";
  }
  if (manifest.withdrawn?.includes(release)) {
    return `This ${manifest.period} was withdrawn by the publisher.`;
  }
  if (!method && manifest.lacksDataset) {
    return `The lookup has no data for this ${manifest.period}. See the files.`;
  }
  if (!method) return `This ${manifest.period} is not published.`;
  if (manifest.withdrawn_countries?.includes(country)) {
    return "This country was withdrawn by the publisher.";
  }
  if (method.tiers.every((tier) => !tier.countries.length)) {
    return `This ${manifest.period} has no counts by country.`;
  }
  if (country === "--" && !tierOf(method, country)) {
    return "Views from an unknown country are not published.";
  }
  if (!tierOf(method, country)) return "This country is not covered, to protect its readers.";
  if (countriesWithRows?.size === 0) return "The file of this day is empty.";
  if (countriesWithRows && !countriesWithRows.has(country)) {
    return "The file of this day has no row at all for this country.";
  }
  return "";
}

/** @param {(Method | undefined)[]} methods */
export function countsFlaggedViews(methods) {
  return methods.some((method) => method?.counts_flagged_views);
}

/** @param {(Method | undefined)[]} methods */
export function meaningOf(methods) {
  const noise = "Each has random noise added to protect readers, and the 95% interval (±) covers " +
    "only that noise.";
  if (!countsFlaggedViews(methods)) return `Counts are of all views by people. ${noise}`;
  if (methods.some((method) => method && !method.counts_flagged_views)) {
    return "Earlier counts are of all views by people. Later ones are counted views: only a " +
      `reader's first few different pages of a day, each once. ${noise}`;
  }
  return "These are counted views: only a reader's first few different pages of a day are " +
    `counted, each once. So they are lower than total views. ${noise}`;
}

/**
 * @param {Manifest} manifest
 * @param {string} release
 * @param {string} country
 * @param {Row[]} otherRows The page's rows for other countries.
 * @param {{ summedLanguages: number } | null} item
 */
function reasonForGap(manifest, release, country, otherRows, item) {
  const method = manifest.releases.get(release)?.method;
  const forAll = reasonForAll(manifest, release, country);
  if (forAll || !method) return forAll;
  if (item && !hasItems(manifest, release)) {
    return "This file names no items. The pages that have this item in other files have no count.";
  }
  if (item?.summedLanguages) {
    return `The ${item.summedLanguages} most read languages have no count. Others may have one.`;
  }
  let under = "The count was under the threshold";
  if (manifest.period === "day" && !method.has_adaptive_thresholds) {
    under += ` of ${tierOf(method, country)?.thresholds[0]}`;
  }
  if (method.imported) under += ", or the publisher's file is incomplete";
  if (otherRows.length) return `${under}.`;
  if (manifest.site) return `${under}, or the page was not on the site's list.`;
  const least = method.ingestion_threshold ? ` (under ${method.ingestion_threshold})` : "";
  return `The page may have had too few views worldwide${least}. ` +
    `Otherwise, ${under.toLowerCase()}.`;
}

/**
 * Equal for two files whose counts can be compared. A shorter month has the same mechanism.
 * @param {Method} method
 */
function describeMethod(method) {
  const [tier] = method.tiers;
  const parts = [method.counts_flagged_views ? "counted views" : "all views"];
  if (method.eras.length > 1) parts.push("and all views on some days");
  if (method.max_pages) parts.push(`${method.max_pages} pages for each reader`);
  parts.push(`daily noise ± ${tier.intervals_95[0]}`);
  if (method.has_adaptive_thresholds) parts.push("adaptive thresholds");
  else parts.push(`threshold ${tier.thresholds[0]}`);
  return parts.join(", ");
}

/**
 * Of two that are as common, the one that appeared later.
 * @param {string[]} values
 */
function mostCommon(values) {
  const groups = [...Map.groupBy(values, (value) => value).values()].reverse();
  groups.sort((one, other) => other.length - one.length);
  return groups[0]?.[0];
}
