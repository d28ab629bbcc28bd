// Reading published rows from the lookup's blocks.

import { crc32 } from "../../shared/scripts/crc32.js";
import { linesAt } from "../../shared/scripts/download.js";
import { merged, pageOf } from "./titles.js";

/** @import { Block } from "./manifest.js" */
/** @import { Page } from "./titles.js" */

/**
 * @typedef {object} Row
 * @property {string} project
 * @property {string} id
 * @property {string} title
 * @property {string} [item]
 * @property {string} release The day or the period.
 * @property {number} days How many are summed.
 * @property {string} country
 * @property {number} count
 */

/**
 * One page's rows of one day or period. `cells` has each country's count, and is not parsed yet.
 * @typedef {Omit<Row, "country" | "count"> & { cells: string }} PageLine
 */

/**
 * Oldest first.
 * @param {{ project: string, id: string, title: string }} page
 * @param {Block[]} blocks
 * @returns {Promise<Row[]>}
 */
export async function rowsOf(page, blocks) {
  return (await linesOfPage(page, blocks)).flatMap(rowsInLine);
}

/**
 * Oldest first. A line without an id is the page's if it has one of the page's titles.
 * @param {{ project: string, id: string, title: string }} page
 * @param {Block[]} blocks
 */
export async function linesOfPage({ project, id, title }, blocks) {
  const own = await linesWithId(project, id, blocks);
  if (id.startsWith("#")) return own;
  const titles = [...new Set([title, ...own.map((line) => line.title)])].filter(Boolean);
  const lacking = blocks.filter((block) => block.lacksSomeIds);
  const reads = titles.map((each) => linesWithId(project, `#${each}`, lacking));
  const titleOn = new Map(own.map((line) => [line.release, line.title]));
  const byTitle = (await Promise.all(reads)).flat()
    .filter((line) => (titleOn.get(line.release) ?? line.title) === line.title);
  return [...own, ...byTitle].sort((one, other) => one.release.localeCompare(other.release));
}

/**
 * @param {string} item
 * @param {Block[]} blocks
 */
export async function pagesOfItem(item, blocks) {
  const withItems = blocks.filter((block) => block.item_files).toReversed();
  const reads = withItems.map((block) =>
    linesAt(`${block.address}/items/${crc32(item) % block.item_files}.tsv.gz`)
  );
  const pages = (await Promise.all(reads)).flat().map(pageOf);
  return merged(pages.filter((page) => page.item === item));
}

/**
 * Each country's most read pages.
 * @param {Block} block
 * @param {string} release
 * @returns {Promise<Row[]>}
 */
export async function topRows(block, release) {
  const lines = await linesAt(`${block.address}/top/${release}.tsv.gz`);
  return lines.map((line) => {
    const [country, project, id, title, days, count] = line.split("\t");
    return { project, id, title, release, country, days: Number(days), count: Number(count) };
  });
}

/** @param {Row[]} rows */
export function totalOf(rows) {
  return rows.reduce((sum, row) => sum + row.count, 0);
}

/** @param {Row[]} rows */
export function countriesByTotal(rows) {
  const groups = [...Map.groupBy(rows, (row) => row.country)];
  groups.sort(([, one], [, other]) => totalOf(other) - totalOf(one));
  return groups.map(([code]) => code);
}

/**
 * @param {string} project
 * @param {string} id
 * @param {Block[]} blocks
 * @returns {Promise<PageLine[]>}
 */
async function linesWithId(project, id, blocks) {
  const hash = crc32(`${project} ${id}`);
  const reads = blocks.map((block) =>
    linesAt(`${block.address}/counts/${hash % block.count_files}.tsv.gz`)
  );
  const lines = (await Promise.all(reads)).flat();
  return lines.filter((line) => line.startsWith(`${project}\t${id}\t`)).map((line) => {
    const [title, item, release, days, cells] = line.split("\t").slice(2);
    return { project, id, title, item, release, days: Number(days), cells };
  });
}

/** @param {PageLine} line */
function rowsInLine({ project, id, title, item, release, days, cells }) {
  return cells.split(",").map((cell) => {
    const [country, count] = cell.split(":");
    return { project, id, title, item, release, days, country, count: Number(count) };
  });
}
