// What the lookup covers. docs/lookup.md gives the format of its files.

import { elementById } from "./dom.js";
import { textAt } from "./download.js";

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
 *
 * @typedef {object} Block
 * @property {string} folder
 * @property {string} address
 * @property {number} count_files
 * @property {number} item_files
 * @property {Record<string, string>} releases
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
 * @property {Map<string, { block: Block, method: Method }>} releases By day or period.
 */

/**
 * `root` leads from the page to the download area.
 * @type {{ root?: string, datasets: Record<string, string>, mayLackIds: boolean, hasItems: boolean }}
 */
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
    for (const [name, method] of Object.entries(block.releases)) {
      manifest.releases.set(name, { block, method: manifest.methods[method] });
    }
  }
  return manifest;
}

/**
 * @param {Method} method
 * @param {string} country
 */
export function tierOf(method, country) {
  return method.tiers.find((tier) => tier.countries.includes(country));
}
