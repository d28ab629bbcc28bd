// A country's most read pages over several days, with exact sums, without loading all its rows.
//
// Each block lists the country's pages by their sums. A page that is not among those loaded has at
// most the last loaded sum in that block. The lists are read until no unseen page can be among the
// top. A page that still can be is then looked up in each block where it was not seen.

import { linesAt } from "../../shared/scripts/download.js";
import { blocksOf, countriesIn } from "./manifest.js";
import { rowsOf, totalOf } from "./rows.js";
import { idsIn } from "./titles.js";

/** @import { Block, Manifest } from "./manifest.js" */
/** @import { Row } from "./rows.js" */
/** @typedef {{ project: string, id: string, title: string, rows: Row[], seenIn: Set<List> }} Candidate */

const FIRST_RANKS = 500; // With the next, as in blocks.py.
const GROWTH = 4;
const LINES_WORTH_A_LOOKUP = 200; // About as many bytes as a file of counts.

/** One block's pages in one country. */
class List {
  /** The most that a page can have here, unless it has been seen. */
  bound = Infinity;
  hasIds = false;
  #part = 0;

  /**
   * @param {Block} block
   * @param {string} country
   */
  constructor(block, country) {
    this.block = block;
    this.country = country;
  }

  get sizeOfNextPart() {
    return FIRST_RANKS * GROWTH ** this.#part;
  }

  /** @returns {Promise<Row[][]>} The rows of each page. */
  async nextPart() {
    const { block, country } = this;
    const lines = await linesAt(`${block.address}/ranks/${country}-${this.#part}.tsv.gz`);
    const releases = Object.keys(block.releases);
    const pages = lines.map((line) => {
      const [project, id, title, cells] = line.split("\t");
      this.hasIds ||= !id.startsWith("#");
      return cells.split(",").map((cell) => {
        const [position, days, count] = cell.split(":").map(Number);
        return { project, id, title, country, release: releases[position], days, count };
      });
    });
    this.bound = lines.length < this.sizeOfNextPart ? 0 : totalOf(pages[pages.length - 1]);
    this.#part++;
    return pages;
  }
}

/**
 * The rows of each of the top pages, the most read page first.
 * @param {Manifest} manifest
 * @param {string[]} releases
 * @param {string} country
 * @param {number} number
 */
export async function topPages(manifest, releases, country, number) {
  const wanted = new Set(releases);
  const lists = await listsOf(blocksOf(manifest, releases), country);
  /** @type {[List, Row[]][]} */
  const seen = [];
  /** @type {Candidate[]} */
  let candidates = [];
  for (let toRead = lists; toRead.length;) {
    await Promise.all(toRead.map(async (list) => {
      for (const rows of await list.nextPart()) seen.push([list, rows]);
    }));
    const pages = byPage(seen, wanted);
    const least = totalOf(pages[number - 1]?.rows ?? []);
    const open = lists.filter((list) => list.bound > 0);
    /** @param {List[]} some */
    const mostIn = (some) => some.reduce((sum, list) => sum + list.bound, 0);
    candidates = pages.filter(({ rows, seenIn }) =>
      totalOf(rows) + mostIn(open.filter((list) => !seenIn.has(list))) >= least
    );
    const mayLackPages = mostIn(open) >= least;
    toRead = open.filter((list) => {
      const lookups = candidates.filter(({ seenIn }) => !seenIn.has(list)).length;
      const files = Math.min(lookups, list.block.count_files);
      return mayLackPages || files * LINES_WORTH_A_LOOKUP > list.sizeOfNextPart;
    });
  }
  const complete = await inBatches(candidates, (each) => allRowsOf(each, lists, wanted));
  return complete.filter((rows) => rows.length)
    .sort((one, other) => totalOf(other) - totalOf(one))
    .slice(0, number);
}

/**
 * @param {Block[]} blocks
 * @param {string} country
 */
async function listsOf(blocks, country) {
  const reads = blocks.map(async (block) => {
    const hasCountry = (await countriesIn(block)).some(([, codes]) => codes.has(country));
    return hasCountry ? [new List(block, country)] : [];
  });
  return (await Promise.all(reads)).flat();
}

/**
 * The largest sum so far comes first. A row without an id joins the page that has its title.
 * @param {[List, Row[]][]} seen
 * @param {Set<string>} wanted
 */
function byPage(seen, wanted) {
  const ids = new Map();
  for (const [, [{ project, id, title }]] of seen) {
    if (!id.startsWith("#")) ids.set(`${project} #${title}`, id);
  }
  /** @type {Map<string, Candidate>} */
  const pages = new Map();
  for (const [list, rows] of seen) {
    const { project, title } = rows[0];
    const id = ids.get(`${project} ${rows[0].id}`) ?? rows[0].id;
    const key = `${project} ${id}`;
    /** @type {Candidate} */
    const page = pages.get(key) ?? { project, id, title, rows: [], seenIn: new Set() };
    pages.set(key, page);
    page.rows.push(...rows.filter((row) => wanted.has(row.release)).map((row) => ({ ...row, id })));
    page.seenIn.add(list);
  }
  const sums = [...pages.values()].map((page) => ({ page, sum: totalOf(page.rows) }));
  return sums.sort((one, other) => other.sum - one.sum).map(({ page }) => page);
}

/**
 * @param {Candidate} page
 * @param {List[]} lists
 * @param {Set<string>} wanted
 */
async function allRowsOf(page, lists, wanted) {
  const unseen = lists.filter((list) => list.bound > 0 && !page.seenIn.has(list));
  const reads = unseen.map(async ({ block, country, hasIds }) => {
    const needsId = page.id.startsWith("#") && hasIds;
    const id = needsId ? (await idsIn(block, page))[0] ?? page.id : page.id;
    const rows = await rowsOf({ ...page, id }, [block]);
    return rows.filter((row) => row.country === country && wanted.has(row.release));
  });
  const rows = [...page.rows, ...(await Promise.all(reads)).flat()];
  return rows.sort((one, other) => one.release.localeCompare(other.release));
}

/**
 * A browser fails if thousands of requests wait at once.
 * @template T, Result
 * @param {T[]} values
 * @param {(value: T) => Promise<Result>} work
 */
async function inBatches(values, work) {
  const results = [];
  for (let start = 0; start < values.length; start += 20) {
    results.push(...await Promise.all(values.slice(start, start + 20).map(work)));
  }
  return results;
}
