// The search box, with its suggestions.

import { elementById, html } from "./dom.js";
import { linkTo } from "./lookup_address.js";
import { configuration } from "./lookup_manifest.js";
import { pageLink } from "./lookup_parts.js";
import { suggest } from "./lookup_titles.js";

/** @import { Manifest } from "./lookup_manifest.js" */

const TYPING_PAUSE = 120; // In milliseconds.

/** @param {Promise<Manifest[]>} loading */
export function setUpSearch(loading) {
  const form = elementById("search");
  const query = /** @type {HTMLInputElement} */ (elementById("query"));
  const list = elementById("suggestions");

  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const text = query.value.trim();
    const isItem = configuration.hasItems && /^q\d+$/i.test(text);
    location.href = linkTo(isItem ? { item: text.toUpperCase() } : { page: text });
  });

  query.addEventListener("input", async () => {
    const text = query.value;
    await new Promise((resolve) => setTimeout(resolve, TYPING_PAUSE));
    if (text !== query.value) return;
    const manifests = await loading;
    const pages = text.trim() ? await suggest(text.trim(), manifests) : [];
    if (text !== query.value) return;
    list.replaceChildren(...pages.map((page) => html("li", {}, pageLink(manifests[0], page))));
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
