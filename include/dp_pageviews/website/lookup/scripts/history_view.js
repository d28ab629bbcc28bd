// The view of some pages, or of one item in all its languages, over time.

import { LINE_STYLES } from "../../shared/scripts/chart.js";
import { csvLink } from "../../shared/scripts/csv.js";
import { addDays, earlier, later, releasesBetween } from "../../shared/scripts/dates.js";
import { choice, dateField, html, notice } from "../../shared/scripts/dom.js";
import * as address from "./address.js";
import * as shown from "./lines.js";
import { loadCountriesWithRows } from "./manifest.js";
import { mapSection } from "./map.js";
import * as parts from "./parts.js";
import { changesOfEra } from "./points.js";
import { countriesByTotal } from "./rows.js";
import * as about from "./subjects.js";
import { pagesTitled } from "./titles.js";

/** @import { Manifest } from "./manifest.js" */
/** @import { Subject } from "./subjects.js" */
/** @typedef {{ first: string, last: string }} Days */

const MOST_DAYS = 5000;
const USUAL_LINES = 6;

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
  if (!subjects.length && about.item && await isTitle(about.item, manifests)) {
    location.replace(address.changedTo({ item: "", page: about.item }));
  }
  if (!subjects.length) return about.notFound(manifests, missing[0]);

  const wantedCountries = shownCountries(subjects);
  const countries = wantedCountries.slice(0, Math.floor(LINE_STYLES / subjects.length));
  const changes = changesOfEra(manifest, releases);
  const lines = shown.linesOf(manifest, releases, subjects, countries);
  const points = lines.flatMap((line) => line.points);
  const hasCounts = points.some((point) => !point.gap);
  const header = about.headerOf(manifest, subjects);
  const thisView = address.changedTo({
    ...(about.item ? {} : about.valuesFor(subjects)),
    map: address.parameters.get("map") ?? "",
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
    about.namesakes(manifests, releases, subjects),
    ...noticesOfPagesLeftOut(missing),
    days.isCut && notice(`Only the last ${MOST_DAYS} days are shown.`),
    countries.length < wantedCountries.length &&
    notice(`Only the first ${countries.length} countries are shown.`),
    historyControls(manifest, subjects, countries, days),
    !hasCounts && notice(noCount),
    await offerOfLongerPeriod(manifests, lines, days),
    shown.legend(manifest, lines, countries),
    hasCounts && [shown.chartOf(lines, releases, changes, width), shown.explanation(points)],
    [...changes.values()].map(notice),
    parts.credits(points.map((point) => point.method)),
    await parts.costOf(days.first, days.last),
    html("p", {}, links),
    await mapSection(manifest, releases, subjects),
    html("h2", {}, `By ${address.period}`),
    shown.tableOf(lines),
  ];
}

/**
 * A title such as Q10 looks like an item.
 * @param {string} text
 * @param {Manifest[]} manifests
 */
async function isTitle(text, manifests) {
  return (await pagesTitled(text, null, manifests)).length > 0;
}

/** @param {Manifest} manifest */
function chosenDays(manifest) {
  const { from, to } = address.days;
  const usualLast = from > manifest.usualLastDay ? manifest.last_day : manifest.usualLastDay;
  const last = to || later(from, usualLast);
  const first = from || earlier(last, later(addDays(last, -365), manifest.first_day));
  const earliest = addDays(last, 1 - MOST_DAYS);
  return { first: later(first, earliest), last, isCut: first < earliest };
}

/** @param {Subject[]} subjects */
function shownCountries(subjects) {
  const chosen = address.chosenCountries();
  if (chosen.length) return chosen;
  const largest = countriesByTotal(subjects.flatMap((subject) => subject.rows));
  const number = Math.min(3, Math.floor(USUAL_LINES / subjects.length));
  return largest.length ? largest.slice(0, number) : ["US"];
}

/** @param {address.Wanted[]} missing */
function noticesOfPagesLeftOut(missing) {
  const notices = missing.map(({ text, id }) => [
    "No count is published for ",
    html("bdi", {}, text || `page ${id}`),
    ". That does not mean zero. For a page of another project, paste its address.",
  ]);
  if (address.chosenPages().length > about.MOST_PAGES) {
    notices.push([`Only the first ${about.MOST_PAGES} pages are compared.`]);
  }
  return notices.map(notice);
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
    return address.changedTo({ ...values, ...pages, country, day: "" });
  });
}
