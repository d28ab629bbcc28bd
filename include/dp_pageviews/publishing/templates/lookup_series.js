// From published rows to a point for each day and country: a count, or the reason for a gap.

const DAY = 86400000;
const isoDay = (time) => new Date(time).toISOString().slice(0, 10);

function releaseOf(day, period) {
  if (period !== "week") return period === "month" ? day.slice(0, 7) : day;
  const thursday = new Date(Date.parse(day) + (3 - ((new Date(day).getUTCDay() + 6) % 7)) * DAY);
  const year = thursday.getUTCFullYear();
  return `${year}-W${String(1 + Math.floor((thursday - Date.UTC(year, 0, 1)) / (7 * DAY))).padStart(2, "0")}`;
}

function releasesBetween(first, last, period) {
  const names = new Set();
  for (let time = Date.parse(first); time <= Date.parse(last); time += DAY) names.add(releaseOf(isoDay(time), period));
  return [...names];
}

const tierOf = (method, country) => method.tiers.find((tier) => tier.countries.includes(country));
const intervalOf = (row, method) => tierOf(method, row.country).intervals_95[row.days - 1];

// Why a whole day has nothing for a country, if that is so.
function reasonForAll(manifest, release, country) {
  const method = manifest.releases.get(release)?.method;
  if (manifest.not_indexed.includes(release)) return "Published, but not in this lookup yet. See the files.";
  if (!method) return `This ${manifest.period} is not published.`;
  return tierOf(method, country) ? "" : "This country is not covered, to protect its readers.";
}

function reasonForGap(manifest, method, country, hasOtherRows) {
  const isFixed = manifest.period === "day" && !method.has_adaptive_thresholds;
  const under = `The count was under the threshold${isFixed ? ` of ${tierOf(method, country).thresholds[0]}` : ""}`;
  if (hasOtherRows) return `${under}.`;
  if (manifest.site) return `${under}, or the page was not on the site's list.`;
  const least = method.ingestion_threshold ? ` (under ${method.ingestion_threshold})` : "";
  return `The page may have had too few views worldwide${least}. Otherwise, ${under.toLowerCase()}.`;
}

// Equal for two files whose counts can be compared. A shorter month has the same mechanism.
function describeMethod(method) {
  const counted = method.counts_flagged_views ? "flagged views" : "all views";
  const pages = method.max_pages ? `, ${method.max_pages} pages for each reader` : "";
  const threshold = method.has_adaptive_thresholds ? "adaptive thresholds" : `threshold ${method.tiers[0].thresholds[0]}`;
  const mixed = method.eras.length > 1 ? ", and all views on some days" : "";
  return `${counted}${mixed}${pages}, daily noise ± ${method.tiers[0].intervals_95[0]}, ${threshold}`;
}

function mostCommon(values) {
  const groups = [...Map.groupBy(values, (value) => value)];
  return groups.reverse().sort((a, b) => b[1].length - a[1].length)[0]?.[0];
}

function byTotal(rows) {
  const total = (some) => some.reduce((sum, row) => sum + row.count, 0);
  return [...Map.groupBy(rows, (row) => row.country)].sort((a, b) => total(b[1]) - total(a[1])).map(([code]) => code);
}

// The rows of several pages are summed. Their noise is independent, so intervals add as squares.
function pointsOf(manifest, releases, countries, rows) {
  const byRelease = Map.groupBy(rows, (row) => row.release);
  const methods = releases.map((release) => manifest.releases.get(release)?.method);
  const usual = mostCommon(methods.filter(Boolean).map(describeMethod));
  return releases.flatMap((release, position) => countries.map((country) => {
    const method = methods[position];
    const parts = (byRelease.get(release) ?? []).filter((row) => row.country === country);
    const otherMethod = method && describeMethod(method) !== usual ? `Another mechanism: ${describeMethod(method)}.` : "";
    const point = { release, position, country, parts, method, otherMethod };
    if (!parts.length) {
      const gap = reasonForAll(manifest, release, country) || reasonForGap(manifest, method, country, byRelease.has(release));
      return { ...point, gap };
    }
    const interval = Math.ceil(Math.hypot(...parts.map((row) => intervalOf(row, method))));
    return { ...point, count: parts.reduce((sum, row) => sum + row.count, 0), interval };
  }));
}

function meaningOf(methods) {
  const counted = methods.some((method) => method?.counts_flagged_views)
    ? "Counts are of flagged views: only a reader's first few different pages of a day are counted, each once. So they are lower than total views."
    : "Counts are of all views by people.";
  return `${counted} Each has random noise added to protect readers, and the 95% interval (±) covers only that noise.`;
}

// A spreadsheet runs a field as a formula if it starts with one of these characters.
function csvOf(lines) {
  const field = (value) => (typeof value === "number" ? value : `"${(value ?? "").replace(/^[\s=+\-@＝＋－＠]/, "'$&").replaceAll('"', '""')}"`);
  return `\ufeff${lines.map((line) => line.map(field).join(",")).join("\r\n")}\r\n`;
}
