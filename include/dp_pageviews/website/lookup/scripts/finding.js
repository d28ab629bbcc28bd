// From what an address asks for to the pages that it means.

import { blocksOf } from "./manifest.js";
import { pastedPage } from "./pasted.js";
import { linesOfPage, pagesOfItem } from "./rows.js";
import { pagesTitled, roundsOfOtherBlocks } from "./titles.js";

/** @import { Wanted } from "./address.js" */
/** @import { Block, Manifest } from "./manifest.js" */
/** @import { Page } from "./titles.js" */

/**
 * The best match comes first.
 * @param {Wanted} wanted
 * @param {boolean} isItem
 * @param {Manifest[]} manifests
 * @param {string[]} releases
 * @returns {Promise<Page[]>}
 */
export async function pagesFor(wanted, isItem, manifests, releases) {
  const [manifest] = manifests;
  const blocks = blocksOf(manifest, releases);
  if (isItem) return await firstFound(manifests, blocks, (some) => pagesOfItem(wanted.text, some));

  const pasted = manifest.site ? null : pastedPage(wanted.text);
  const project = pasted?.project ?? wanted.project ?? manifest.site;
  const id = wanted.id || pasted?.id;
  const title = pasted ? pasted.title : wanted.text;
  if (id && project) {
    return await firstFound(manifests, blocks, (some) => pageWithId(project, id, title, some));
  }
  // Within a project, a title means the page that had it last. Otherwise it means the most read.
  const found = await pagesTitled(wanted.text, wanted.project, manifests, project ? [] : blocks);
  if (!found[0]?.id.startsWith("#")) return found;
  return await pagesTitled(found[0].title, found[0].project, manifests, blocks);
}

/**
 * Looks in the chosen days first, and then in all others, from the newest.
 * @param {Manifest[]} manifests
 * @param {Block[]} chosen
 * @param {(blocks: Block[]) => Promise<Page[]>} find
 */
async function firstFound(manifests, chosen, find) {
  for (const blocks of [chosen, ...roundsOfOtherBlocks(manifests, chosen)]) {
    const pages = await find(blocks);
    if (pages.length) return pages;
  }
  return [];
}

/**
 * @param {string} project
 * @param {string} id
 * @param {string} title It may be empty, or out of date.
 * @param {Block[]} blocks
 * @returns {Promise<Page[]>}
 */
async function pageWithId(project, id, title, blocks) {
  const newest = (await linesOfPage({ project, id, title }, blocks)).at(-1);
  return newest ? [{ project, id, title: newest.title, views: 0 }] : [];
}
