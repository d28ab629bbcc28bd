// Reading the dashboard's data. docs/dashboard.md gives its format.

import { crc32 } from "../../shared/scripts/crc32.js";
import { linesAt, textAt } from "../../shared/scripts/download.js";

/** @import { Estimate } from "../../shared/scripts/estimates.js" */

/**
 * @typedef {object} Day
 * @property {number | null} visitors
 * @property {number} views
 * @property {number} pages
 * @property {Record<string, number>} standard_deviations
 * @property {number | null} [max_pages] Format 1 lacks it.
 *
 * @typedef {{ folder: string, days: Record<string, Day>, day_files: number }} Block
 *
 * @typedef {object} Totals
 * @property {string} site
 * @property {boolean} synthetic
 * @property {number} max_pages
 * @property {Record<string, string>} countries
 * @property {Block[]} months
 * @property {Block} recent
 * @property {string[]} withdrawn
 * @property {boolean} [has_withdrawn_pages] Format 1 lacks it.
 * @property {string[]} [withdrawn_countries] Format 1 lacks it.
 * @property {Map<string, Day>} days Oldest first.
 *
 * @typedef {Record<string, Map<string, Estimate>>} Sums By table, and by key.
 * @typedef {Map<string, Estimate & { k?: number | null }>} Series By day. Views depend on k.
 */

const ROOT = "lookup/totals";

export async function loadTotals() {
  /** @type {Totals} */
  const totals = JSON.parse(await textAt(`${ROOT}/manifest.json`));
  totals.days = new Map(totals.months.flatMap((month) => Object.entries(month.days)));
  return totals;
}

/**
 * @param {Totals} totals
 * @param {"visitors" | "views"} figure
 * @returns {Series}
 */
export function seriesOf(totals, figure) {
  const series = new Map();
  for (const [name, day] of totals.days) {
    const sizes = day.standard_deviations;
    if (figure === "views") {
      const variance = day.pages * sizes.page ** 2;
      series.set(name, { count: day.views, variance, k: day.max_pages });
    } else if (day.visitors !== null) {
      series.set(name, { count: day.visitors, variance: sizes.visitors ** 2 });
    }
  }
  return series;
}

/**
 * @param {Totals} totals
 * @param {string[]} days
 */
export async function sumsOver(totals, days) {
  const wanted = new Set(days.filter((day) => totals.days.has(day)));
  /** @param {Block} block */
  const isWhole = (block) => Object.keys(block.days).every((day) => wanted.has(day));
  const isRecent = isWhole(totals.recent) && wanted.size === Object.keys(totals.recent.days).length;
  const blocks = isRecent ? [totals.recent] : blocksWith(totals, wanted);
  /** @type {Sums} */
  const sums = { page: new Map(), country: new Map() };
  await Promise.all(
    blocks.map((block) => isWhole(block) ? addSums(sums, block) : addDays(sums, block, wanted)),
  );
  return sums;
}

/**
 * @param {Totals} totals
 * @param {string} path
 * @param {string[]} days
 */
export async function historyOf(totals, path, days) {
  /** @type {Series} */
  const series = new Map();
  const key = `page\t${path}`;
  await Promise.all(
    blocksWith(totals, new Set(days)).map(async (block) => {
      const lines = await linesAt(dayFile(block, crc32(key) % block.day_files));
      const counts = lines.find((line) => line.startsWith(`${key}\t`))?.split("\t").slice(2) ?? [];
      for (const [position, [name, day]] of Object.entries(block.days).entries()) {
        const variance = day.standard_deviations.page ** 2;
        const count = Number(counts[position]);
        if (counts[position]) series.set(name, { count, variance, k: day.max_pages });
      }
    }),
  );
  return series;
}

/**
 * @param {Totals} totals
 * @param {Set<string>} days
 */
function blocksWith(totals, days) {
  return totals.months.filter((month) => Object.keys(month.days).some((day) => days.has(day)));
}

/**
 * @param {Block} block
 * @param {number} number
 */
function dayFile(block, number) {
  return `${ROOT}/${block.folder}/days/${number}.tsv.gz`;
}

/**
 * @param {Sums} sums
 * @param {Block} block
 */
async function addSums(sums, block) {
  for (const line of await linesAt(`${ROOT}/${block.folder}/sums.tsv.gz`)) {
    const [table, key, count, variance] = line.split("\t");
    add(sums[table] ??= new Map(), key, Number(count), Number(variance));
  }
}

/**
 * @param {Sums} sums
 * @param {Block} block
 * @param {Set<string>} wanted
 */
async function addDays(sums, block, wanted) {
  const reads = Array.from({ length: block.day_files }, (_, n) => linesAt(dayFile(block, n)));
  const days = [...Object.entries(block.days).entries()].filter(([, [name]]) => wanted.has(name));
  for (const line of (await Promise.all(reads)).flat()) {
    const [table, key, ...counts] = line.split("\t");
    for (const [position, [, day]] of days) {
      const variance = day.standard_deviations[table] ** 2;
      const rows = sums[table] ??= new Map();
      if (counts[position]) add(rows, key, Number(counts[position]), variance);
    }
  }
}

/**
 * @param {Map<string, Estimate>} rows
 * @param {string} key
 * @param {number} count
 * @param {number} variance
 */
function add(rows, key, count, variance) {
  const row = rows.get(key);
  if (row) {
    row.count += count;
    row.variance += variance;
  } else {
    rows.set(key, { count, variance });
  }
}
