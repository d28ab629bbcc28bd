// Finding a site's page by what a reader types.

import { searchKey } from "../../lookup/scripts/titles.js";

/** @import { Rows } from "./cards.js" */

/** @param {string} path */
export function readable(path) {
  try {
    return decodeURI(path);
  } catch {
    return path;
  }
}

/**
 * A catalogue's page has its id after its title.
 * @param {string} key
 */
export function titleIn(key) {
  return key.replace(/ \[\d+\]$/, "");
}

/**
 * The pages that hold this text, the most read first.
 * @param {string} text
 * @param {Rows} pages
 */
export function pagesMatching(text, pages) {
  const wanted = keyOf(text);
  const found = [...pages].filter(([page]) => keyOf(page).includes(wanted));
  return found.sort(([, one], [, other]) => other.count - one.count);
}

/**
 * The page that this text names, whatever its encoding, its letter case or its last slash.
 * @param {string} text
 * @param {Rows} pages
 */
export function pageNamed(text, pages) {
  const keys = pagesMatching(text, pages).map(([page]) => page);
  return keys.find((page) => readable(page) === readable(text)) ??
    keys.find((page) => keyOf(titleIn(page)) === keyOf(text));
}

/** @param {string} text A path, or a whole address. */
function keyOf(text) {
  return searchKey(readable(text.trim().replace(/^https?:\/\/[^\/]*/, "")));
}
