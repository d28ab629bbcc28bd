// Finding pages by their titles.

import { linesAt, textAt } from "../../shared/scripts/download.js";
import { pastedPage } from "./pasted.js";

/** @import { Block, Manifest } from "./manifest.js" */
/** @typedef {{ title: string, project: string, id: string, item?: string, views: number }} Page */

const SUGGESTIONS = 8;
// Ranges of blocks, counted from the newest. The next is searched only if too few pages are found.
const SEARCH_ROUNDS = [[0, 1], [1, 4], [4, 12]];

/**
 * The pages whose titles start with this text.
 * @param {string} text
 * @param {Manifest[]} manifests
 */
export async function suggest(text, manifests) {
  const pasted = manifests[0].site ? null : pastedPage(text);
  if (pasted) return (await pagesTitled(text, null, manifests)).slice(0, SUGGESTIONS);
  const keys = keysOf(text, manifests[0]);
  /** @type {Page[]} */
  let pages = [];
  for (const [start, end] of SEARCH_ROUNDS) {
    const blocks = manifests.flatMap((manifest) => manifest.blocks.toReversed().slice(start, end));
    pages = merged([...pages, ...await search(blocks, keys, 4)]);
    if (pages.length >= SUGGESTIONS) break;
  }
  return firstThose(pages, (page) => keys.includes(searchKey(page.title))).slice(0, SUGGESTIONS);
}

/**
 * The pages that have or had this title. Those spelled exactly so come first, the most read first.
 * @param {string} text A title, or the page's address.
 * @param {string | null} project
 * @param {Manifest[]} manifests
 * @param {Block[]} everywhere These are all searched. Others are only until the title is found.
 * @returns {Promise<Page[]>}
 */
export async function pagesTitled(text, project, manifests, everywhere = []) {
  const pasted = manifests[0].site ? null : pastedPage(text);
  if (pasted && !pasted.title) return [];
  if (pasted) ({ title: text, project } = pasted);
  const keys = keysOf(text, manifests[0]);
  /** @param {Page} page */
  const isExact = (page) => page.title === text.replaceAll(" ", "_") || page.title === text;
  /** @param {Block[]} blocks */
  const titledIn = async (blocks) =>
    (await search(blocks, keys, 1)).filter((page) =>
      (!project || page.project === project) && keys.includes(searchKey(page.title))
    );
  const pages = await titledIn(everywhere.toReversed());
  for (const round of roundsOfOtherBlocks(manifests, everywhere)) {
    if (pages.some(isExact)) break;
    pages.push(...await titledIn(round));
  }
  return firstThose(merged(pages), isExact);
}

/**
 * The blocks that are not searched yet, newest first. Each round has twice as many as the last.
 * @param {Manifest[]} manifests
 * @param {Block[]} searched
 */
export function* roundsOfOtherBlocks(manifests, searched) {
  const blocks = manifests.flatMap((manifest) => manifest.blocks.toReversed())
    .filter((block) => !searched.includes(block));
  for (let start = 0; start < blocks.length; start = 2 * start + 1) {
    yield blocks.slice(start, 2 * start + 1);
  }
}

/**
 * The ids under which one block knows this title.
 * @param {Block} block
 * @param {{ project: string, title: string }} page
 */
export async function idsIn(block, { project, title }) {
  const found = await titlesIn(block, searchKey(title), 1);
  return found.filter((page) => page.project === project && page.title === title).map((page) =>
    page.id
  );
}

/**
 * @param {string} line
 * @returns {Page}
 */
export function pageOf(line) {
  const [title, project, id, views, item] = line.split("\t");
  return { title, project, id, item, views: Number(views) };
}

/**
 * One entry for each page, with its newest title. The most viewed comes first.
 * @param {Page[]} newestFirst
 */
export function merged(newestFirst) {
  const withIds = newestFirst.filter((page) => !page.id.startsWith("#"));
  const ids = new Map(withIds.map((page) => [`${page.project} #${page.title}`, page.id]));
  /** @type {Map<string, Page>} */
  const pages = new Map();
  for (const found of newestFirst) {
    // Some days may know the page only by its title.
    const page = { ...found, id: ids.get(`${found.project} ${found.id}`) ?? found.id };
    const key = `${page.project} ${page.id}`;
    const known = pages.get(key);
    pages.set(key, known ? { ...known, views: known.views + page.views } : page);
  }
  return [...pages.values()].sort((one, other) => other.views - one.views);
}

/**
 * `search_key` in lookup/blocks.py must give the same.
 * @param {string} title
 */
export function searchKey(title) {
  const withoutAccents = title.normalize("NFKD").replace(/[\u0300-\u036f]/g, "");
  const lowerCase = withoutAccents.toLowerCase().replaceAll("\u03c2", "\u03c3");
  return lowerCase.replace(/[_ ]+/g, " ").replace(/^[ \/]+|[ \/]+$/g, "");
}

/**
 * A site lists its paths either as they are typed, or percent-encoded.
 * @param {string} text
 * @param {Manifest} manifest
 */
function keysOf(text, manifest) {
  if (!manifest.site) return [searchKey(text)];
  const path = text.replace(/^https?:\/\/[^\/]*/, "");
  return [...new Set([searchKey(path), searchKey(encodeURI(path.toWellFormed()))])];
}

/**
 * @param {Block[]} blocks
 * @param {string[]} keys
 * @param {number} mostFiles
 */
async function search(blocks, keys, mostFiles) {
  const searches = blocks.flatMap((block) => keys.map((key) => titlesIn(block, key, mostFiles)));
  return (await Promise.all(searches)).flat();
}

/**
 * The titles that start with `key` and lie in the next few files.
 * @param {Block} block
 * @param {string} key
 * @param {number} mostFiles
 */
async function titlesIn(block, key, mostFiles) {
  const firstKeys = (await textAt(`${block.address}/titles.txt.gz`)).split("\n");
  const numbers = [fileThatHolds(key, firstKeys)];
  while (numbers.length < mostFiles && firstKeys[numbers[0] + numbers.length]?.startsWith(key)) {
    numbers.push(numbers[0] + numbers.length);
  }
  const files = numbers.map((number) => linesAt(`${block.address}/titles/${number}.tsv.gz`));
  const pages = (await Promise.all(files)).flat().map(pageOf);
  if (firstKeys.length === 1) { // A small block is searched anywhere in its titles.
    return pages.filter((page) => searchKey(page.title).includes(key));
  }
  return pages.filter((page) => searchKey(page.title).startsWith(key));
}

/**
 * @param {string} key
 * @param {string[]} firstKeys Of each file, in the order of their UTF-8 bytes.
 */
function fileThatHolds(key, firstKeys) {
  /** @param {string} text */
  const asBytes = (text) => String.fromCharCode(...new TextEncoder().encode(text));
  let first = 0;
  let end = firstKeys.length;
  while (end - first > 1) {
    const middle = Math.floor((first + end) / 2);
    if (asBytes(firstKeys[middle]) <= asBytes(key)) first = middle;
    else end = middle;
  }
  return first;
}

/**
 * @param {Page[]} pages
 * @param {(page: Page) => boolean} comesFirst
 */
function firstThose(pages, comesFirst) {
  return [...pages.filter(comesFirst), ...pages.filter((page) => !comesFirst(page))];
}
