// The search box, with its suggestions.

import { elementById, html } from "../../shared/scripts/dom.js";
import { startingOverOnFailure } from "../../shared/scripts/download.js";
import { linkTo, period } from "./address.js";
import { configuration, loadManifests } from "./manifest.js";
import { pageLink } from "./parts.js";
import { pastedPage } from "./pasted.js";
import { suggest } from "./titles.js";

const TYPING_PAUSE = 120; // In milliseconds.

/** @param {string} text */
async function linksFor(text) {
  const manifests = await loadManifests(period);
  const pages = text ? await suggest(text, manifests) : [];
  return pages.map((page) => html("li", {}, pageLink(manifests[0], page)));
}

export function setUpSearch() {
  const form = elementById("search");
  const query = /** @type {HTMLInputElement} */ (elementById("query"));
  const list = elementById("suggestions");

  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const text = query.value.trim();
    const pasted = pastedPage(text);
    const title = pasted && !pasted.project.includes(".") ? pasted.title : text;
    const isItem = configuration.hasItems && /^q\d+$/i.test(title);
    location.href = linkTo(isItem ? { item: title.toUpperCase() } : { page: text });
  });

  query.addEventListener("input", async () => {
    const text = query.value;
    await new Promise((resolve) => setTimeout(resolve, TYPING_PAUSE));
    if (text !== query.value) return;
    const links = await startingOverOnFailure(() => linksFor(text.trim()));
    if (text === query.value) list.replaceChildren(...links);
  });

  form.addEventListener("keydown", (event) => {
    if (event.key === "Escape") {
      list.replaceChildren();
      query.focus();
    } else if (event.key === "ArrowDown" || event.key === "ArrowUp") {
      event.preventDefault();
      const stops = [query, ...list.querySelectorAll("a")];
      const current = stops.findIndex((stop) => stop === document.activeElement);
      stops[current + (event.key === "ArrowDown" ? 1 : -1)]?.focus();
    }
  });
}
