// A map of counts by country. tools/world_map.py makes its outlines.

import { html, svg } from "./dom.js";
import { textAt } from "./download.js";

/**
 * @typedef {object} Place
 * @property {"counted" | "low" | "uncovered" | "absent" | "withdrawn"} kind
 * @property {number} count
 * @property {string} description
 */

const LIGHTEST = 25; // In percent of the full colour.

/** @typedef {{ viewBox: string, outlines: Record<string, string> }} World */

/**
 * The map with its key. If its outlines cannot be loaded, the counts around it still stand.
 * @param {(code: string) => Place} placeOf
 * @param {Record<string, string>} meanings Of each kind of place.
 * @param {string} summary For people who cannot see it.
 */
export async function drawMap(placeOf, meanings, summary) {
  /** @type {World} */
  let world;
  try {
    world = JSON.parse(await textAt(new URL("world.json", import.meta.url).href));
  } catch {
    return html("p", { class: "soft" }, "The map could not be loaded.");
  }
  const places = Object.entries(world.outlines).map(([code, d]) => ({ ...placeOf(code), code, d }));
  const most = Math.max(1, ...places.map((place) => place.count));
  const shapes = places.map(({ kind, count, description, code, d }) => {
    const shade = LIGHTEST + (100 - LIGHTEST) * Math.sqrt(count / most);
    const attributes = { d, class: kind, "data-country": code, style: `--shade: ${shade}%` };
    return svg("path", attributes, svg("title", {}, description));
  });
  const tile = { width: 6, height: 6, patternUnits: "userSpaceOnUse" };
  const hatching = svg(
    "pattern",
    { id: "hatching", ...tile, patternTransform: "rotate(45)" },
    svg("line", { x1: 3, x2: 3, y2: 6 }),
  );
  const attributes = { class: "map", viewBox: world.viewBox, role: "img", "aria-label": summary };
  const kinds = new Set(places.map((place) => String(place.kind)));
  const key = Object.entries(meanings).filter(([kind]) => kinds.has(kind))
    .map(([kind, meaning]) => html("li", { class: kind }, meaning));
  const list = html("ul", { class: "map-key", "aria-label": "The map's key" }, key);
  return html("div", {}, svg("svg", attributes, hatching, shapes), list);
}
