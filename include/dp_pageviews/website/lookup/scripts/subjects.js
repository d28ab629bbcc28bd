// What a history is about: up to five pages, or one item in all its languages.

import { html, notice } from "../../shared/scripts/dom.js";
import * as address from "./address.js";
import { blocksOf, hasItems } from "./manifest.js";
import * as parts from "./parts.js";
import { pastedPage } from "./pasted.js";
import { pagesFor } from "./finding.js";
import { rowsOf } from "./rows.js";
import { pagesTitled, suggest } from "./titles.js";

/** @import { Manifest } from "./manifest.js" */
/** @import { Row } from "./rows.js" */
/** @import { Page } from "./titles.js" */

/**
 * @typedef {object} Subject
 * @property {Page[]} pages Their counts are summed.
 * @property {Page[]} others The item's less read languages.
 * @property {Row[]} rows
 * @property {string} title The newest.
 * @property {string} project
 * @property {string} id
 */

export const MOST_PAGES = 5;
const MOST_LANGUAGES = 20;
export const item = address.parameters.get("item")?.trim().toUpperCase();

/**
 * `missing` has each wish that names no published page.
 * @param {Manifest[]} manifests
 * @param {string[]} releases
 */
export async function chosenSubjects(manifests, releases) {
  const [manifest] = manifests;
  const wanted = item
    ? [{ text: item, project: null, id: "" }]
    : address.chosenPages().slice(0, MOST_PAGES);
  const results = await Promise.all(
    wanted.map((each) => pagesFor(each, Boolean(item), manifests, releases)),
  );
  const missing = wanted.filter((_, position) => !results[position].length);
  const found = results.filter((pages) => pages.length);
  const distinct = new Map(found.map((pages) => [`${pages[0].project} ${pages[0].id}`, pages]));
  const subjects = [...distinct.values()].map((pages) => subjectOf(pages, manifest, releases));
  return { subjects: await Promise.all(subjects), missing };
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
  const others = item ? found.slice(pages.length) : [];
  return { pages, others, rows, title, project, id: pages[0].id };
}

/**
 * The address of this view with other pages.
 * @param {Subject[]} subjects
 * @param {string} [added] It is looked for in the first page's project, unless it is an address.
 */
export function valuesFor(subjects, added) {
  const pages = subjects.map(({ title, project, id }) => ({ title, project, id }));
  if (added?.trim()) pages.push({ title: added.trim(), project: subjects[0].project, id: "" });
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
  if (!hasOneProject) return `${title} (${subject.project})`;
  const namesakes = all.filter((other) => other.title === subject.title);
  return namesakes.length > 1 ? `${title} (id ${subject.id})` : title;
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
 * @param {address.Wanted} wanted
 */
export async function notFound(manifests, wanted) {
  const [manifest] = manifests;
  const pasted = manifest.site ? null : pastedPage(wanted.text);
  const text = pasted ? pasted.title : wanted.text;
  const id = pasted?.id || wanted.id;
  const similar = text ? await suggest(text, manifests) : [];
  const links = similar.map((page) => html("li", {}, parts.pageLink(manifest, page)));
  const name = (id && !text ? `Page ${id}` : text) || wanted.text;
  let why = whyNot(manifest);
  if (!text && !id) why = "This address names no title. Type the title.";
  if (id && !(pasted ?? wanted).project && !manifest.site) {
    why = "An id needs its project, as in ?project=NAME&id=42.";
  }
  return [
    html("h1", {}, html("bdi", {}, name), pasted && (text || id) && ` (${pasted.project})`),
    notice(why),
    links.length > 0 && html("ul", {}, links),
  ];
}

/** @param {Manifest} manifest */
function whyNot(manifest) {
  const sentences = [
    `The lookup has no count for this from ${manifest.first_day} to ${manifest.last_day}.`,
    "That does not mean zero.",
  ];
  const withoutItems = [...manifest.releases.keys()].filter((name) => !hasItems(manifest, name));
  if (item && withoutItems.length === manifest.releases.size) {
    return "The files name no items. Look for the page by its title.";
  } else if (item && withoutItems.length) {
    sentences.push(`${withoutItems.length} of the files name no items, so try the page's title.`);
  } else if (manifest.site) {
    sentences.push("The page may not be on the site's list.");
  } else if (!item) {
    sentences.push("The title may be a redirect.");
    sentences.push("A file may also list an article under the title of one of its redirects.");
    sentences.push("Then its id finds it: paste its address with ?curid= and the id.");
  }
  sentences.push("The page may have had too few views to pass the thresholds.");
  if (manifest.not_indexed.length || manifest.lacksDataset) {
    sentences.push("Some published files are not in the lookup yet.");
  }
  return sentences.join(" ");
}

/**
 * Offers other pages that have had the title. That reads every block, so the view does not wait.
 * @param {Manifest[]} manifests
 * @param {string[]} releases
 * @param {Subject[]} subjects
 */
export function namesakes(manifests, releases, [subject, ...compared]) {
  if (compared.length) return null;
  const [manifest] = manifests;
  const offer = html("p", { class: "soft", id: "namesakes", "aria-busy": "true" });
  const title = item ?? subject.title;
  const fillOffer = async () => {
    const found = await pagesTitled(title, null, manifests, blocksOf(manifest, releases));
    const isShown = (/** @type {Page} */ page) =>
      page.project === subject.project && [subject.id, `#${title}`].includes(page.id);
    const others = found.filter((page) => item || !isShown(page));
    if (others.length) {
      offer.append("Same title: ", ...linksTo(manifest, others, item ? null : subject));
    }
  };
  const finish = () => offer.setAttribute("aria-busy", "false");
  addEventListener("view-shown", () => fillOffer().then(finish, finish), { once: true });
  return offer;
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
function pageHeader(manifest, { rows, title, project }) {
  const about = html("p", { class: "soft" }, project);
  const earlierTitles = new Set(rows.map((row) => row.title));
  earlierTitles.delete(title);
  if (earlierTitles.size) {
    about.append(" · Earlier title: ", parts.shownTitle(manifest, [...earlierTitles].join(", ")));
  }
  const ownItem = rows.findLast((row) => row.item)?.item;
  if (ownItem) {
    const href = address.linkTo({ item: ownItem, country: address.chosenCountries().join() });
    about.append(" · ", html("a", { href }, `All languages (${ownItem})`));
  }
  return [html("h1", {}, parts.shownTitle(manifest, title)), about];
}

/**
 * @param {Manifest} manifest
 * @param {Page[]} pages
 * @param {Subject | null} [shown] Its title is not repeated.
 */
function linksTo(manifest, pages, shown) {
  const links = pages.map((page) => {
    const link = parts.pageLink(manifest, page);
    if (page.title === shown?.title) {
      const isInSameProject = page.project === shown.project;
      link.replaceChildren(isInSameProject ? `another page (id ${page.id})` : page.project);
    }
    return link;
  });
  return links.flatMap((link) => [", ", link]).slice(1);
}
