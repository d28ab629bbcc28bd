// The arithmetic of the public pages. `make test` runs this with Deno.

import assert from "node:assert/strict";
import { costInWords } from "../../include/dp_pageviews/website/shared/scripts/costs.js";
import { crc32 } from "../../include/dp_pageviews/website/shared/scripts/crc32.js";
import * as dates from "../../include/dp_pageviews/website/shared/scripts/dates.js";
import * as estimates from "../../include/dp_pageviews/website/shared/scripts/estimates.js";

Deno.test("counts and variances add up, and a mean divides the variance by n²", () => {
  const days = [{ count: 100, variance: 9 }, { count: -20, variance: 16 }];
  assert.deepEqual(estimates.sumOf(days), { count: 80, variance: 25 });
  assert.deepEqual(estimates.meanOf(days), { count: 40, variance: 6.25 });
  assert.equal(estimates.intervalOf({ count: 0, variance: 25 }), 10);
});

Deno.test("a count within its interval is given as an upper limit", () => {
  assert.deepEqual(estimates.inWords({ count: 1234, variance: 100 }), ["1,234", "± 20"]);
  assert.deepEqual(estimates.inWords({ count: 20, variance: 100 }), ["under 40", ""]);
  assert.deepEqual(estimates.inWords({ count: -50, variance: 100 }), ["under 20", ""]);
});

Deno.test("a longer list needs larger counts, so that noise shows in one list of ten", () => {
  /** @param {number} length */
  function shownOf(length) {
    const rows = new Map([30, 38, 37, 19].map((n) => [`${n}`, { count: n, variance: 100 }]));
    while (rows.size < length) rows.set(`empty ${rows.size}`, { count: 0, variance: 100 });
    return estimates.aboveNoise(rows).map(([key]) => key);
  }
  assert.deepEqual(shownOf(4), ["38", "37", "30"]);
  assert.deepEqual(shownOf(1000), ["38"]); // One in 10,000 lies beyond 3.72 standard deviations.
});

Deno.test("a change has the relative noise of both figures, and needs both to be clear", () => {
  const before = { count: 1000, variance: 900 };
  const change = estimates.changeBetween(before, { count: 1500, variance: 3600 });
  assert.equal(change?.count, 50);
  assert.ok(Math.abs(Math.sqrt(change.variance) - 7.5) < 1e-9);
  assert.equal(estimates.changeBetween(before, { count: 100, variance: 900 }), null);
});

Deno.test("days run across leap days and the ends of years", () => {
  assert.equal(dates.addDays("2024-01-01", -1), "2023-12-31");
  const days = ["2024-02-28", "2024-02-29", "2024-03-01"];
  assert.deepEqual(dates.daysBetween(days[0], days[2]), days);
  assert.equal(dates.numberOfDays("2024-02", "month"), 29);
  assert.equal(dates.numberOfDays("2023-12", "month"), 31);
});

Deno.test("a week belongs to the year of its Thursday", () => {
  assert.equal(dates.releaseOf("2021-01-03", "week"), "2020-W53");
  assert.equal(dates.releaseOf("2024-12-30", "week"), "2025-W01");
  const weeks = dates.releasesBetween("2024-06-02", "2024-06-10", "week");
  assert.deepEqual(weeks, ["2024-W22", "2024-W23", "2024-W24"]);
});

Deno.test("the checksum is zlib's, of UTF-8", () => {
  assert.equal(crc32("123456789"), 0xcbf43926);
  assert.equal(crc32("café"), 0x98ad42b5);
});

Deno.test("a sum's interval takes each row's own method, tier and number of days", async () => {
  // The lookup's modules read their page as they load.
  const page = { getElementById: () => ({ textContent: '{"datasets": {}}' }) };
  Object.assign(globalThis, { document: page });
  const points = await import("../../include/dp_pageviews/website/lookup/scripts/points.js");
  /** @param {number[]} intervals_95 */
  const release = (intervals_95) => ({ method: { tiers: [{ countries: ["DE"], intervals_95 }] } });
  /** @type {any} */
  const manifest = { releases: new Map([["a", release([30])], ["b", release([29, 40])]]) };
  /** @type {any[]} */
  const rows = [{ release: "a", country: "DE", days: 1 }, { release: "b", country: "DE", days: 2 }];
  assert.equal(points.intervalOfSum(manifest, rows), 50);
});

Deno.test("a range costs the sum of its days, and unlike units stay apart", () => {
  const device = { protects: "a device", rho: 0.015, epsilon: 0, gate: 1e-12 };
  const views = { protects: "30 views", rho: 0, epsilon: 1, gate: 1e-12 };
  const runs = [
    { first: "2024-01-01", last: "2024-06-30", cost: device },
    { first: "2024-07-01", last: "2024-07-05", cost: views },
    { first: "2024-07-06", last: "2024-07-06", cost: null },
  ];
  const words = costInWords(runs, "2024-06-01", "2024-07-31");
  assert.match(words, /For a device, .* ρ=0.45, which gives ε=5.47 \(δ=1e-7\)/);
  assert.match(words, /For 30 views, the shown days together cost ε=5 .* on top: 1\./);
  assert.doesNotMatch(costInWords(runs, "2023-01-01", "2023-12-31"), /together/);
});

Deno.test("a shown week or month counts whole", () => {
  const shown = /** @type {const} */ (["2024-02-14", "2024-02-15"]);
  assert.deepEqual(dates.wholePeriods(...shown, "week"), ["2024-02-12", "2024-02-18"]);
  assert.deepEqual(dates.wholePeriods(...shown, "month"), ["2024-02-01", "2024-02-29"]);
});
