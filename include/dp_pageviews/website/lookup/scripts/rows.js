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
 * @param {Page} page
 * @param {Block[]} blocks
 * @returns {Promise<Row[]>}
 */
export async function rowsOf(page, blocks) {
  const reads = blocks.flatMap((block) => {
    const ids = new Set([page.id]);
    if (block.lacksSomeIds) ids.add(`#${page.title}`);
    return [...ids].map((id) => linesOf(page.project, id, block));
  });
  return (await Promise.all(reads)).flat().flatMap(rowsInLine);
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
