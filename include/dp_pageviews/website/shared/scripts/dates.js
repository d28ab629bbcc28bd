// Days are UTC days, written as 2024-06-01.

const DAY = 86_400_000;

/** @param {string} text */
function isDay(text) {
  if (!/^\d{4}-\d\d-\d\d$/.test(text)) return false;
  return !Number.isNaN(Date.parse(text)) && addDays(text, 0) === text;
}

/**
 * The ends of the range that an address asks for. `remarks` says what was wrong with them.
 * @param {URLSearchParams} parameters
 */
export function askedDays(parameters) {
  /** @type {string[]} */
  const remarks = [];
  /** @param {string} name */
  const dayNamed = (name) => {
    const text = parameters.get(name) || parameters.get("day") || "";
    if (!text || isDay(text)) return text;
    remarks.push(`“\u2068${text}\u2069” is not a day such as 2024-06-01, so it is not used.`);
    return "";
  };
  let [from, to] = [dayNamed("from"), dayNamed("to")];
  if (from && to && from > to) {
    [from, to] = [to, from];
    remarks.push("The first day was after the last one, so the two are swapped.");
  }
  return { from, to, remarks: [...new Set(remarks)] };
}

/**
 * @param {string} day
 * @param {number} days
 */
export function addDays(day, days) {
  return new Date(Date.parse(day) + days * DAY).toISOString().slice(0, 10);
}

/**
 * @param {string} one
 * @param {string} other
 */
export function later(one, other) {
  return one > other ? one : other;
}

/**
 * @param {string} one
 * @param {string} other
 */
export function earlier(one, other) {
  return one < other ? one : other;
}

/**
 * Both ends are included.
 * @param {string} first
 * @param {string} last
 */
export function daysBetween(first, last) {
  const length = 1 + (Date.parse(last) - Date.parse(first)) / DAY;
  return Array.from({ length }, (_, offset) => addDays(first, offset));
}

/**
 * The name of the day, the ISO week or the month that holds this day.
 * @param {string} day
 * @param {string} period
 */
export function releaseOf(day, period) {
  if (period === "day") return day;
  if (period === "month") return day.slice(0, 7);
  const daysSinceMonday = (new Date(day).getUTCDay() + 6) % 7;
  const thursday = addDays(day, 3 - daysSinceMonday); // It decides the week's year.
  const year = thursday.slice(0, 4);
  const week = 1 + Math.floor((Date.parse(thursday) - Date.parse(`${year}-01-01`)) / (7 * DAY));
  return `${year}-W${String(week).padStart(2, "0")}`;
}

/**
 * @param {string} release
 * @param {string} period
 */
export function numberOfDays(release, period) {
  if (period === "day") return 1;
  if (period === "week") return 7;
  const [year, month] = release.split("-").map(Number);
  return new Date(Date.UTC(year, month, 0)).getUTCDate();
}

/**
 * @param {string} first
 * @param {string} last
 * @param {string} period
 */
export function releasesBetween(first, last, period) {
  return [...new Set(daysBetween(first, last).map((day) => releaseOf(day, period)))];
}

/**
 * The first and the last day of the periods that hold these two days.
 * @param {string} first
 * @param {string} last
 * @param {string} period
 * @returns {[string, string]}
 */
export function wholePeriods(first, last, period) {
  while (releaseOf(addDays(first, -1), period) === releaseOf(first, period)) {
    first = addDays(first, -1);
  }
  while (releaseOf(addDays(last, 1), period) === releaseOf(last, period)) last = addDays(last, 1);
  return [first, last];
}
