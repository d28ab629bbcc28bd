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
 * @property {string} dataset
 * @property {number} count_files
 * @property {number} item_files
 * @property {Record<string, string>} releases
 * @property {boolean} [has_ranks] Formats 1 to 3 lack it.
 * @property {string[]} [without_items] Formats 1 to 3 lack it.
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
 * @property {string} usualLastDay Of the dataset whose page this is.
 * @property {boolean} lacksDataset Whether the data of another era could not be loaded.
 */

/**
 * @typedef {{ name: string, mayLackIds: boolean }} Dataset
 *
 * @typedef {object} Configuration
 * @property {string} [root] Leads from the page to the download area.
 * @property {string} [own] The daily dataset whose page this is.
 * @property {Record<string, Dataset[]>} datasets By period, the oldest era first.
 * @property {[string, string][]} [tables] The name and the label of each table of totals.
 * @property {import("../../shared/scripts/costs.js").Run[]} costs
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

/**
 * The eras of one period, as one history.
 * @param {string} period
 * @returns {Promise<Manifest>}
 */
async function loadManifest(period) {
  const datasets = configuration.datasets[period];
  const results = await Promise.allSettled(datasets.map(loadDataset));
  const own = results[datasets.findIndex((each) => each.name === configuration.own)];
  const eras = results.filter((each) => each.status === "fulfilled").map((each) => each.value);
  const failure = results.find((each) => each.status === "rejected");
  if (own?.status === "rejected") throw own.reason;
  if (!eras.length) throw failure?.reason;
  const newest = eras[eras.length - 1];
  const manifest = {
    ...newest,
    period,
    first_day: eras[0].first_day,
    usualLastDay: (own?.value ?? newest).last_day,
    lacksDataset: Boolean(failure),
    synthetic: eras.some((era) => era.synthetic),
    countries: Object.assign({}, ...eras.map((era) => era.countries)),
    methods: Object.assign({}, ...eras.map((era) => era.methods)),
    blocks: eras.flatMap((era) => era.blocks),
    not_indexed: eras.flatMap((era) => era.not_indexed),
    withdrawn: eras.flatMap((era) => era.withdrawn ?? []),
    releases: new Map(),
  };
  for (const block of manifest.blocks) {
    for (const [name, key] of Object.entries(block.releases)) {
      const method = manifest.methods[key];
      manifest.releases.set(name, { block, method });
      if (method.imported?.lacks_some_ids) block.lacksSomeIds = true;
    }
  }
  return manifest;
}

/** @param {Dataset} dataset */
async function loadDataset({ name, mayLackIds }) {
  const root = `${configuration.root ?? ".."}/lookup/${name}`;
  /** @type {Manifest} */
  const manifest = JSON.parse(await textAt(`${root}/manifest.json`));
  for (const block of manifest.blocks) {
    block.address = `${root}/${block.folder}`;
    block.dataset = name;
    block.lacksSomeIds = mayLackIds;
  }
  return manifest;
}

/**
 * What each day has cost. Each era's own page states that.
 * Null if one of those pages cannot be loaded, or was written by 0.4, which stated no costs.
 */
export async function loadCosts() {
  const others = configuration.datasets.day.filter(({ name }) => name !== configuration.own);
  const reads = others.map(async ({ name }) => {
    const page = new DOMParser().parseFromString(
      await textAt(`../${name}/lookup.html`),
      "text/html",
    );
    /** @type {Configuration} */
    const other = JSON.parse(page.getElementById("configuration")?.textContent ?? "");
    if (!other.costs) throw new Error(`The page of ${name} states no costs`);
    return other.costs;
  });
  return await Promise.all(reads).then((all) => [configuration.costs, ...all].flat(), () => null);
}

/**
 * @param {Manifest} manifest
 * @param {string} release
 */
export function hasItems(manifest, release) {
  const block = manifest.releases.get(release)?.block;
  return Boolean(block?.item_files) && !block?.without_items?.includes(release);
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
  const lists = await Promise.all(blocksOf(manifest, imported).map(countriesIn));
  for (const [name, codes] of lists.flat()) {
    const release = manifest.releases.get(name);
    if (release?.method.imported) release.countriesWithRows = codes;
  }
}

/**
 * Each day or period of a block, with the countries that have any row in it.
 * @param {Block} block
 * @returns {Promise<[string, Set<string>][]>}
 */
export async function countriesIn(block) {
  const lines = await linesAt(`${block.address}/countries.tsv.gz`);
  return lines.map((line) => {
    const [name, codes] = line.split("\t");
    return [name, new Set(codes.match(/[^,]+/g))];
  });
}

/**
 * @param {Manifest} manifest
 * @param {string} code
 */
export function isCountry(manifest, code) {
  return code === "--" || code in manifest.countries || code in (configuration.countries ?? {});
}

/**
 * @param {Method} method
 * @param {string} country
 */
export function tierOf(method, country) {
  return method.tiers.find((tier) => tier.countries.includes(country));
}
