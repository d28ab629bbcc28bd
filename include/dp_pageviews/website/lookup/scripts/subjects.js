// What a history is about: up to five pages, or one item in all its languages.

import { html } from "../../shared/scripts/dom.js";
import * as address from "./address.js";
import { blocksOf } from "./manifest.js";
import * as parts from "./parts.js";
import { pastedPage } from "./pasted.js";
import { pagesOfItem, rowsOf } from "./rows.js";
import { pagesTitled, suggest } from "./titles.js";

/** @import { Manifest } from "./manifest.js" */
/** @import { Row } from "./rows.js" */
/** @import { Page } from "./titles.js" */

/**
 * @typedef {object} Subject
 * @property {Page[]} pages Their counts are summed.
 * @property {Page[]} others With the same title, or the item's less read languages.
 * @property {Row[]} rows
 * @property {string} title The newest.
 * @property {string} project
 */

export const MOST_PAGES = 5;
const MOST_LANGUAGES = 20;
export const item = address.parameters.get("item")?.trim().toUpperCase();

/**
 * `missing` has each text that names no published page.
 * @param {Manifest[]} manifests
 * @param {string[]} releases
 */
export async function chosenSubjects(manifests, releases) {
  const [manifest] = manifests;
  const wanted = item
    ? [{ text: item, project: null }]
    : address.chosenPages().slice(0, MOST_PAGES);
  const results = await Promise.all(
    wanted.map(({ text, project }) =>
      item ? pagesOfItem(item, blocksOf(manifest, releases)) : pagesTitled(text, project, manifests)
    ),
  );
  const missing = wanted.filter((_, position) => !results[position].length);
  const found = results.filter((pages) => pages.length);
  const distinct = new Map(found.map((pages) => [`${pages[0].project} ${pages[0].id}`, pages]));
  const subjects = [...distinct.values()].map((pages) => subjectOf(pages, manifest, releases));
  return { subjects: await Promise.all(subjects), missing: missing.map((page) => page.text) };
}

/**
 * @param {Page[]} pages
 * @param {Manifest} manifest
 * @param {string[]} releases
 */
export async function rowsIn(pages, manifest, releases) {
  const blocks = blocksOf(manifest, releases);
  const rows = (await Promise.all(pages.map((page) => rowsOf(page, blocks)))).flat();
  const shown = new Set(releases);
  return rows.filter((row) => shown.has(row.release));
}

/**
 * @param {Page[]} found
 * @param {Manifest} manifest
 * @param {string[]} releases
 * @returns {Promise<Subject>}
 */
async function subjectOf(found, manifest, releases) {
  const pages = found.slice(0, item ? MOST_LANGUAGES : 1);
  const rows = await rowsIn(pages, manifest, releases);
  const { title, project } = (item ? null : rows.at(-1)) ?? pages[0];
  return { pages, others: found.slice(pages.length), rows, title, project };
}

/**
 * The address of this view with other pages.
 * @param {Subject[]} subjects
 * @param {string} [added] It is looked for in the first page's project, unless it is an address.
 */
export function valuesFor(subjects, added) {
  const pages = subjects.map(({ title, project }) => ({ text: title, project }));
  if (added?.trim()) pages.push({ text: added.trim(), project: subjects[0].project });
  return { ...address.valuesForPages(pages), map: "" };
}

/**
 * @param {Manifest} manifest
 * @param {Subject} subject
 * @param {Subject[]} all
 */
export function nameOf(manifest, subject, all) {
  const title = parts.shownTitle(manifest, subject.title).textContent;
  const hasOneProject = all.every((other) => other.project === subject.project);
  return hasOneProject ? title : `${title} (${subject.project})`;
}

/**
 * @param {Manifest} manifest
 * @param {Subject[]} subjects
 */
export function headerOf(manifest, subjects) {
  if (item) return itemHeader(manifest, subjects[0]);
  if (subjects.length === 1) return pageHeader(manifest, subjects[0]);
  const pages = subjects.map((subject) => {
    const href = address.changedTo(valuesFor(subjects.filter((other) => other !== subject)));
    const label = `Remove ${nameOf(manifest, subject, subjects)}`;
    const remove = html("a", { href, "aria-label": label }, "×");
    return html("li", {}, parts.pageLink(manifest, subject), remove);
  });
  return [
    html("h1", {}, `${subjects.length} pages compared`),
    html("ul", { class: "chips", "aria-label": "Pages" }, pages),
  ];
}

/**
 * @param {Manifest[]} manifests
 * @param {string} wanted
 */
export async function notFound(manifests, wanted) {
  const [manifest] = manifests;
  const pasted = manifest.site ? null : pastedPage(wanted);
  const similar = await suggest(pasted?.title || wanted, manifests);
  const links = similar.map((page) => html("li", {}, parts.pageLink(manifest, page)));
  const name = pasted?.title ? `${pasted.title} (${pasted.project})` : wanted;
  const isUntitled = pasted !== null && !pasted.title;
  const notice = isUntitled ? "This address names no title. Type the title." : whyNot(manifest);
  return [
    html("h1", {}, html("bdi", {}, name)),
    html("p", { class: "notice" }, notice),
    links.length > 0 && html("ul", {}, links),
  ];
}

/** @param {Manifest} manifest */
function whyNot(manifest) {
  const why = manifest.site
    ? "It may not be on the site's list"
    : "The title may be a redirect, the page may have had too few views worldwide";
  return `No count is published for this from ${manifest.first_day} to ${manifest.last_day}. ` +
    `${why}, or its count may have been under the threshold in every country. ` +
    "That does not mean zero.";
}

/**
 * @param {Manifest} manifest
 * @param {Subject} subject
 */
function itemHeader(manifest, { pages, others, title }) {
  const which = others.length ? `the ${MOST_LANGUAGES} most read of ` : "";
  const about = `The sum of the published counts of ${which}these pages: `;
  return [
    html("h1", {}, parts.shownTitle(manifest, title), ` (${item})`),
    html("p", { class: "soft" }, about, linksTo(manifest, [...pages, ...others])),
  ];
}

/**
 * @param {Manifest} manifest
 * @param {Subject} subject
 */
function pageHeader(manifest, { rows, others, title, project }) {
  const about = html("p", { class: "soft" }, project);
  const earlierTitles = new Set(rows.map((row) => row.title));
  earlierTitles.delete(title);
  if (earlierTitles.size) {
    about.append(" · Earlier title: ", parts.shownTitle(manifest, [...earlierTitles].join(", ")));
  }
  const ownItem = rows.findLast((row) => row.item)?.item;
  if (ownItem) {
    const href = address.linkTo({ item: ownItem });
    about.append(" · ", html("a", { href }, `All languages (${ownItem})`));
  }
  const elsewhere = others.filter((page) => page.project !== project || page.title !== title);
  if (elsewhere.length) about.append(" · Same title: ", ...linksTo(manifest, elsewhere, title));
  return [html("h1", {}, parts.shownTitle(manifest, title)), about];
}

/**
 * @param {Manifest} manifest
 * @param {Page[]} pages
 * @param {string} [knownTitle] It is not repeated.
 */
function linksTo(manifest, pages, knownTitle) {
  const links = pages.map((page) => {
    const link = parts.pageLink(manifest, page);
    if (page.title === knownTitle) link.replaceChildren(page.project);
    return link;
  });
  return links.flatMap((link) => [", ", link]).slice(1);
}
