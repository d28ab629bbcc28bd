// What the lookup covers. docs/lookup.md gives the format of its files.

import { elementById } from "../../shared/scripts/dom.js";
import { linesAt, textAt } from "../../shared/scripts/download.js";

/**
 * @typedef {object} Tier
 * @property {string[]} countries
 * @property {number[]} thresholds For sums of 1, 2, … days.
 * @property {number[]} intervals_95
 *
 * @typedef {object} Method
 * @property {string[]} eras
 * @property {boolean} counts_flagged_views
 * @property {number | null} max_pages
 * @property {number | null} ingestion_threshold
 * @property {boolean} has_adaptive_thresholds
 * @property {Tier[]} tiers
 * @property {ImportedFile} [imported]
 *
 * @typedef {object} ImportedFile
 * @property {{ publisher: string, url?: string, licence: string, licence_url?: string }} credit
 * @property {string[]} unfit_countries
 * @property {boolean} lacks_some_ids
 *
 * @typedef {object} Release
 * @property {Block} block
 * @property {Method} method
 * @property {Set<string>} [countriesWithRows] Of an imported file, after `loadCountriesWithRows`.
 *
 * @typedef {object} Block
 * @property {string} folder
 * @property {string} address
 * @property {number} count_files
 * @property {number} item_files
 * @property {Record<string, string>} releases
 * @property {boolean} lacksSomeIds
 *
 * @typedef {object} Manifest
 * @property {string} period
 * @property {string} first_day
 * @property {string} last_day
 * @property {string | null} site
 * @property {boolean} synthetic
 * @property {Record<string, string>} countries
 * @property {Record<string, Method>} methods
 * @property {Block[]} blocks Oldest first.
 * @property {string[]} not_indexed
 * @property {string[]} [withdrawn] Format 1 lacks it.
 * @property {string[]} [withdrawn_countries] Formats 1 and 2 lack it.
 * @property {Map<string, Release>} releases By day or period.
 */

/**
 * @typedef {object} Configuration
 * @property {string} [root] Leads from the page to the download area.
 * @property {Record<string, string>} datasets
 * @property {Record<string, string>} [tables] The label of each table of totals.
 * @property {import("../../shared/scripts/costs.js").Run[]} costs
 * @property {boolean} mayLackIds
 * @property {boolean} hasItems
 * @property {Record<string, string>} [countries] All names by code, of protected countries too.
 */

/** @type {Configuration} */
export const configuration = JSON.parse(elementById("configuration").textContent);

export const PERIODS = ["day", "week", "month"].filter((name) => name in configuration.datasets);

/**
 * The chosen period comes first. A small page may be only in the roll-ups, so all are loaded.
 * @param {string} period
 */
export async function loadManifests(period) {
  // Another period may have no data yet, as before the first `reindex`.
  const others = PERIODS.filter((name) => name !== period)
    .map((name) => loadManifest(name).catch(() => null));
  const all = await Promise.all([loadManifest(period), ...others]);
  return all.filter((manifest) => manifest !== null);
}

/** @param {string} period */
async function loadManifest(period) {
  const root = `${configuration.root ?? ".."}/lookup/${configuration.datasets[period]}`;
  /** @type {Manifest} */
  const manifest = JSON.parse(await textAt(`${root}/manifest.json`));
  manifest.period = period;
  manifest.releases = new Map();
  for (const block of manifest.blocks) {
    block.address = `${root}/${block.folder}`;
    block.lacksSomeIds = configuration.mayLackIds;
    for (const [name, key] of Object.entries(block.releases)) {
      const method = manifest.methods[key];
      manifest.releases.set(name, { block, method });
      if (method.imported?.lacks_some_ids) block.lacksSomeIds = true;
    }
  }
  return manifest;
}

/**
 * @param {Manifest} manifest
 * @param {string[]} releases
 */
export function blocksOf(manifest, releases) {
  const blocks = releases.map((name) => manifest.releases.get(name)?.block);
  return [...new Set(blocks.filter((block) => block !== undefined))];
}

/**
 * Another publisher's file may lack a whole country by mistake.
 * @param {Manifest} manifest
 * @param {string[]} releases
 */
export async function loadCountriesWithRows(manifest, releases) {
  const imported = releases.filter((name) => manifest.releases.get(name)?.method.imported);
  const reads = blocksOf(manifest, imported)
    .map((block) => linesAt(`${block.address}/countries.tsv.gz`));
  for (const line of (await Promise.all(reads)).flat()) {
    const [name, codes] = line.split("\t");
    const release = manifest.releases.get(name);
    if (release?.method.imported) release.countriesWithRows = new Set(codes.match(/[^,]+/g));
  }
}

/**
 * @param {Method} method
 * @param {string} country
 */
export function tierOf(method, country) {
  return method.tiers.find((tier) => tier.countries.includes(country));
}
