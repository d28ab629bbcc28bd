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
 * Oldest first. A row without an id is the page's if it has one of the page's titles.
 * @param {{ project: string, id: string, title: string }} page
 * @param {Block[]} blocks
 * @returns {Promise<Row[]>}
 */
export async function rowsOf({ project, id, title }, blocks) {
  /** @type {(id: string, blocks: Block[]) => Promise<Row[]>} */
  const read = async (id, blocks) => {
    const lines = await Promise.all(blocks.map((block) => linesOf(project, id, block)));
    return lines.flat().flatMap(rowsInLine);
  };
  const own = await read(id, blocks);
  if (id.startsWith("#")) return own;
  const titles = [...new Set([title, ...own.map((row) => row.title)])].filter(Boolean);
  const lacking = blocks.filter((block) => block.lacksSomeIds);
  const byTitle = await Promise.all(titles.map((each) => read(`#${each}`, lacking)));
  const titleOn = new Map(own.map((row) => [row.release, row.title]));
  const rows = byTitle.flat().filter((row) =>
    (titleOn.get(row.release) ?? row.title) === row.title
  );
  return [...own, ...rows].sort((one, other) => one.release.localeCompare(other.release));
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
 * @param {Block} block
 */
async function linesOf(project, id, block) {
  const number = crc32(`${project} ${id}`) % block.count_files;
  const lines = await linesAt(`${block.address}/counts/${number}.tsv.gz`);
  return lines.filter((line) => line.startsWith(`${project}\t${id}\t`));
}

/** @param {string} line */
function rowsInLine(line) {
  const [project, id, title, item, release, days, cells] = line.split("\t");
  return cells.split(",").map((cell) => {
    const [country, count] = cell.split(":");
    return { project, id, title, item, release, days: Number(days), country, count: Number(count) };
  });
}
