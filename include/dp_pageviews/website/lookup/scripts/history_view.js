// The view of some pages, or of one item in all its languages, over time.

import { COLORS } from "../../shared/scripts/chart.js";
import { csvLink } from "./csv.js";
import { addDays, earlier, later, releasesBetween } from "../../shared/scripts/dates.js";
import { choice, dateField, html } from "../../shared/scripts/dom.js";
import * as address from "./address.js";
import * as shown from "./lines.js";
import { loadCountriesWithRows } from "./manifest.js";
import { mapSection } from "./map.js";
import * as parts from "./parts.js";
import { countriesByTotal } from "./rows.js";
import * as about from "./subjects.js";

/** @import { Manifest } from "./manifest.js" */
/** @import { Subject } from "./subjects.js" */
/** @typedef {{ first: string, last: string }} Days */

const MOST_DAYS = 4000;

/**
 * @param {Manifest[]} manifests
 * @param {number} width
 */
export async function historyView(manifests, width) {
  const [manifest] = manifests;
  const days = chosenDays(manifest);
  const releases = releasesBetween(days.first, days.last, address.period);
  const [{ subjects, missing }] = await Promise.all([
    about.chosenSubjects(manifests, releases),
    loadCountriesWithRows(manifest, releases),
  ]);
  if (!subjects.length) return about.notFound(manifests, missing[0]);

  const countries = shownCountries(subjects);
  const lines = shown.linesOf(manifest, releases, subjects, countries);
  const points = lines.flatMap((line) => line.points);
  const hasCounts = points.some((point) => !point.gap);
  const header = about.headerOf(manifest, subjects);
  const thisView = address.changedTo({
    from: days.first,
    to: days.last,
    country: countries.join(),
  });
  const links = [
    csvLink(about.item ?? header[0].textContent, shown.csvLines(lines)),
    " · ",
    html("a", { href: thisView }, "Link to this view"),
  ];
  const noCount = "No count is published for the chosen days and countries. That does not mean " +
    "zero. The table says why.";
  return [
    ...header,
    ...noticesOfPagesLeftOut(missing),
    historyControls(manifest, subjects, countries, days),
    !hasCounts && html("p", { class: "notice" }, noCount),
    await offerOfLongerPeriod(manifests, lines, days),
    shown.legend(manifest, lines, countries),
    hasCounts && [shown.chartOf(lines, releases, width), shown.explanation(points)],
    parts.credits(points.map((point) => point.method)),
    parts.costOf(days.first, days.last),
    html("p", {}, links),
    await mapSection(manifest, releases, subjects),
    html("h2", {}, `By ${address.period}`),
    shown.tableOf(lines),
  ];
}

/** @param {Manifest} manifest */
function chosenDays(manifest) {
  const last = address.dayParameter("to", manifest.last_day);
  const wanted = address.dayParameter("from", later(addDays(last, -365), manifest.first_day));
  return { first: earlier(later(wanted, addDays(last, -MOST_DAYS)), last), last };
}

/** @param {Subject[]} subjects */
function shownCountries(subjects) {
  const chosen = address.chosenCountries();
  if (chosen.length) return chosen;
  const largest = countriesByTotal(subjects.flatMap((subject) => subject.rows));
  const number = Math.min(3, Math.floor(COLORS / subjects.length));
  return largest.length ? largest.slice(0, number) : ["US"];
}

/** @param {string[]} missing */
function noticesOfPagesLeftOut(missing) {
  const notices = missing.map((text) => [
    "No count is published for ",
    html("bdi", {}, text),
    ". That does not mean zero. For a page of another project, paste its address.",
  ]);
  if (address.chosenPages().length > about.MOST_PAGES) {
    notices.push([`Only the first ${about.MOST_PAGES} pages are compared.`]);
  }
  return notices.map((notice) => html("p", { class: "notice" }, notice));
}

/**
 * A sum over days may pass its threshold where no single day does.
 * @param {Manifest[]} manifests
 * @param {shown.Line[]} lines
 * @param {Days} days
 */
async function offerOfLongerPeriod([manifest, ...others], lines, { first, last }) {
  const empty = lines.filter((line) => line.points.every((point) => point.gap));
  const isAnyCountry = !address.chosenCountries().length;
  const longer = others.filter((other) => other.period === "month" || manifest.period === "day");
  for (const other of longer) {
    const releases = releasesBetween(first, last, other.period);
    for (const { subject, country, name } of empty) {
      const rows = await about.rowsIn(subject.pages, other, releases);
      const hasNoCountAnywhere = isAnyCountry && !subject.rows.length;
      if (rows.some((row) => hasNoCountAnywhere || row.country === country)) {
        const href = address.changedTo({ period: other.period });
        const link = html("a", { href }, `Show it by ${other.period}`);
        const who = hasNoCountAnywhere ? parts.shownTitle(manifest, subject.title) : name;
        const text = ` has no count by ${manifest.period}, but it has one by ${other.period}. `;
        return html("p", { class: "notice", id: "longer-period" }, who, text, link);
      }
    }
  }
  return null;
}

/**
 * @param {Manifest} manifest
 * @param {Subject[]} subjects
 * @param {string[]} countries
 * @param {Days} days
 */
function historyControls(manifest, subjects, countries, { first, last }) {
  const scale = shown.isLogarithmic ? "log" : "";
  const fields = [
    choice("Add a country", "add", [["", "–"], ...parts.countryOptions(manifest)], ""),
    dateField("From", "from", first),
    dateField("To", "to", last),
    choice("Scale", "scale", [["", "Linear"], ["log", "Logarithmic"]], scale),
  ];
  if (!about.item && subjects.length < about.MOST_PAGES) {
    const input = html("input", { name: "compare", placeholder: "A title or an address" });
    fields.splice(1, 0, html("label", {}, "Compare with", input));
  }
  return parts.controls(fields, ({ add, compare, ...values }) => {
    // Unless a reader has chosen them, the countries are chosen anew for the other pages or days.
    const kept = add ? countries : address.chosenCountries();
    const country = [...kept, add].filter(Boolean).join();
    const pages = about.item ? {} : about.valuesFor(subjects, compare);
    return address.changedTo({ ...values, ...pages, country });
  });
}
