// The lines of a history, as a legend with totals, a chart, a table and a CSV file.

import { drawChart, styleOfLine } from "../../shared/scripts/chart.js";
import { numberOfDays } from "../../shared/scripts/dates.js";
import { formatted, html, table } from "../../shared/scripts/dom.js";
import * as address from "./address.js";
import * as parts from "./parts.js";
import { intervalOfSum, MAY_BE_NOISE, meaningOf, pointsOf } from "./points.js";
import { totalOf } from "./rows.js";
import { item, nameOf } from "./subjects.js";

/** @import { Manifest } from "./manifest.js" */
/** @import { Point } from "./points.js" */
/** @import { Subject } from "./subjects.js" */
/** @typedef {{ name: string, subject: Subject, country: string, points: Point[] }} Line */

export const isLogarithmic = address.parameters.get("scale") === "log";

/**
 * One for each subject in each country.
 * @param {Manifest} manifest
 * @param {string[]} releases
 * @param {Subject[]} subjects
 * @param {string[]} countries
 * @returns {Line[]}
 */
export function linesOf(manifest, releases, subjects, countries) {
  return subjects.flatMap((subject) => {
    const summedLanguages = subject.others.length ? subject.pages.length : 0;
    const byCountry = Map.groupBy(
      pointsOf(manifest, releases, countries, subject.rows, item ? { summedLanguages } : null),
      (point) => point.country,
    );
    return [...byCountry].map(([country, points]) => {
      const names = [parts.countryName(manifest, country)];
      if (subjects.length > 1) names.unshift(nameOf(manifest, subject, subjects));
      return { name: names.join(", "), subject, country, points };
    });
  });
}

/**
 * @param {Manifest} manifest
 * @param {Line[]} lines
 * @param {string[]} countries
 */
export function legend(manifest, lines, countries) {
  const entries = lines.map((line, number) => {
    const others = countries.filter((code) => code !== line.country);
    const href = address.changedTo({ country: others.join() });
    const label = `Remove ${parts.countryName(manifest, line.country)}`;
    const canRemove = others.length > 0 || address.chosenCountries().length > 0;
    const remove = canRemove && html("a", { href, "aria-label": label }, "×");
    const name = html("b", {}, html("bdi", {}, line.name), remove);
    const figures = totalsOf(manifest, line).map((text) => html("div", {}, text));
    return html("li", { class: styleOfLine(number) }, name, figures);
  });
  return html("ul", { class: "legend", "aria-label": "Lines, with their totals" }, entries);
}

/**
 * The average is over all chosen days. What is missing cannot be negative, so both are lower bounds.
 * @param {Manifest} manifest
 * @param {Line} line
 */
function totalsOf(manifest, { subject, points }) {
  const counted = points.filter((point) => !point.gap);
  if (!counted.length) return ["No count is published."];
  let allDays = 0;
  let wholeDays = 0;
  for (const point of points) {
    allDays += numberOfDays(point.release, address.period);
    if (point.parts.length >= subject.pages.length) {
      wholeDays += Math.min(...point.parts.map((row) => row.days));
    }
  }
  const rows = counted.flatMap((point) => point.parts);
  const total = totalOf(rows);
  const interval = intervalOfSum(manifest, rows);
  const mayBeNoise = counted.length === 1 && counted[0].mayBeNoise;
  if (mayBeNoise) return [`${formatted(total)} ± ${formatted(interval)}`, MAY_BE_NOISE];
  const bound = wholeDays < allDays || subject.others.length ? "at least " : "";
  /** @param {number} days */
  const over = (days) =>
    `${bound}${formatted(Math.round(total / days))} ± ${formatted(Math.ceil(interval / days))}`;
  const figures = [`Total: ${over(1)}`, `Daily average: ${over(allDays)}`];
  const what = item ? "a count in some language" : "a count";
  if (wholeDays < allDays) figures.push(`${allDays - wholeDays} of ${allDays} days lack ${what}.`);
  return figures;
}

/**
 * @param {Line[]} lines
 * @param {string[]} releases
 * @param {Map<number, string>} breaks
 * @param {number} width
 */
export function chartOf(lines, releases, breaks, width) {
  const described = lines.map(({ name, points }) =>
    points.map((point) => {
      const description = `${point.release}, ${name}: ${valueOf(point)} ${noteOf(point)}`;
      return { ...point, description };
    })
  );
  const unusual = described.flat().filter((point) => point.otherMethod);
  return drawChart({
    labels: releases,
    lines: described,
    shaded: new Map(unusual.map((point) => [point.position, point.otherMethod])),
    breaks,
    isLogarithmic,
    width,
    summary: "Counts over time. The table below has the same figures.",
  });
}

/** @param {Point[]} points */
export function explanation(points) {
  const sentences = [meaningOf(points.map((point) => point.method))];
  if (points.some((point) => point.gap)) {
    sentences.push("A bar under the chart marks a gap, which does not mean zero.");
    sentences.push("The table says why.");
  }
  if (points.some((point) => point.otherMethod)) {
    sentences.push("A shaded column was made with another mechanism.");
  }
  return html("p", { class: "soft" }, sentences.join(" "));
}

/** @param {Line[]} lines */
export function tableOf(lines) {
  const named = lines.flatMap(({ name, points }) => points.map((point) => ({ name, point })));
  const hasOneSubject = lines.every((line) => line.subject === lines[0].subject);
  const columns = [
    { heading: parts.capitalized(address.period) },
    { heading: hasOneSubject ? "Country" : "Page and country" },
    parts.countColumn(named.map(({ point }) => point.method)),
    { heading: "Note" },
  ];
  named.sort((one, other) => other.point.position - one.point.position);
  const rows = named.map(({ name, point }) => [
    html("time", {}, point.release),
    html("bdi", {}, name),
    valueOf(point) || "–",
    noteOf(point),
  ]);
  return table({ "aria-label": "Counts over time", class: "with-notes" }, columns, rows);
}

/** @param {Line[]} lines */
export function csvLines(lines) {
  /** @type {import("../../shared/scripts/csv.js").Field[][]} */
  const rows = [];
  for (const { subject, points } of lines) {
    const page = item ? ["", ""] : [subject.project, subject.title];
    for (const point of points) {
      const note = `${point.mayBeNoise ? MAY_BE_NOISE : point.gap} ${point.otherMethod}`.trim();
      if (point.gap) rows.push([point.release, point.country, ...page, "", "", note]);
      rows.push(...point.parts.map((row) => parts.csvLine(row, point.method, note)));
    }
  }
  rows.sort(([one], [other]) => String(one).localeCompare(String(other)));
  return [parts.CSV_HEADINGS, ...rows];
}

/** @param {Point} point */
function valueOf(point) {
  return point.gap ? "" : `${formatted(point.count)} ± ${point.interval}`;
}

/** @param {Point} point */
function noteOf(point) {
  let note = point.gap;
  if (!point.gap && item) {
    note = `${point.parts.map((row) => `${row.project} ${formatted(row.count)}`).join(", ")}.`;
  } else if (point.parts.length > 1) {
    note = `The file has ${point.parts.length} rows for this, which are added up.`;
  } else if (!point.gap && address.period !== "day") {
    note = `Sum of ${point.parts[0].days} days.`;
  }
  return [note, point.mayBeNoise && MAY_BE_NOISE, point.otherMethod].filter(Boolean).join(" ");
}
