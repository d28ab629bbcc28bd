// Offering what a page shows as a CSV file.

import { html } from "./dom.js";

/** @typedef {string | number | undefined} Field */

// A spreadsheet runs a field as a formula if it starts with one of these characters.
// `--` alone is no formula, and stands for an unknown country.
const START_OF_FORMULA = /^(?!--$)[\s=+\-@＝＋－＠]/;

/**
 * @param {string} name
 * @param {Field[][]} lines
 */
export function csvLink(name, lines) {
  const text = lines.map((line) => `${line.map(quoted).join(",")}\r\n`).join("");
  const href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
  const download = `${name.replace(/[^\p{L}\p{N}-]+/gu, "_")}.csv`;
  return html("a", { href, download }, "Download CSV");
}

/** @param {Field} value */
function quoted(value) {
  if (typeof value === "number") return value;
  const harmless = (value ?? "").replace(START_OF_FORMULA, "'$&");
  return `"${harmless.replaceAll('"', '""')}"`;
}
