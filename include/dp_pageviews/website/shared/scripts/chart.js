// A chart of counts over time, each with its interval. A line is never drawn across a gap.

import { formatted, html, svg } from "./dom.js";

/**
 * @typedef {object} ChartPoint
 * @property {number} position Its place among the labels.
 * @property {number} count
 * @property {number} interval
 * @property {string} gap If it is not empty, the point has no count.
 * @property {string} description
 *
 * @typedef {object} Chart
 * @property {string[]} labels
 * @property {ChartPoint[][]} lines
 * @property {Map<number, string>} [shaded] Positions to set apart, each with the reason.
 * @property {Map<number, string>} [breaks] Positions where another method begins, each in words.
 * @property {boolean} [isLogarithmic]
 * @property {number} width
 * @property {string} summary For people who cannot see it.
 */

const COLORS = 12;
export const LINE_STYLES = 2 * COLORS;
const TOP = 10;
const LABEL_WIDTH = 95;
const GAP_ROW_HEIGHT = 6;

class Frame {
  /** @param {Chart} chart */
  constructor(chart) {
    const counted = chart.lines.flat().filter((point) => !point.gap);
    const most = counted.reduce((high, point) => Math.max(high, point.count + point.interval), 0);
    const least = counted.reduce((low, point) => Math.min(low, point.count), most);
    this.isLogarithmic = Boolean(chart.isLogarithmic);
    this.ticks = this.isLogarithmic ? powersOfTen(least, most) : linearTicks(most || 100);
    this.lowest = this.ticks[0];
    this.highest = this.ticks[this.ticks.length - 1];
    this.left = 12 + 7 * formatted(this.highest).length;
    this.bottom = chart.width < 500 ? 200 : 280;
    this.slot = (chart.width - this.left) / chart.labels.length;
  }

  /** @param {number} position */
  x(position) {
    return rounded(this.left + (position + 0.5) * this.slot);
  }

  /** @param {number} count */
  y(count) {
    const shown = Math.max(this.lowest, count);
    const share = this.isLogarithmic
      ? Math.log(shown / this.lowest) / Math.log(this.highest / this.lowest)
      : shown / this.highest;
    return rounded(this.bottom - share * (this.bottom - TOP));
  }

  /**
   * A rectangle as wide as one position.
   * @param {number} position
   * @param {{ class: string, y: number, height: number }} attributes
   * @param {string} description
   */
  bar(position, attributes, description) {
    const place = { x: this.left + position * this.slot, width: this.slot };
    return svg("rect", { ...place, ...attributes }, svg("title", {}, description));
  }
}

/** @param {number} number */
export function styleOfLine(number) {
  return number < COLORS ? `color-${number}` : `color-${number % COLORS} dashed`;
}

/**
 * It is drawn again whenever its width changes.
 * @param {Chart} chart
 */
export function drawChart(chart) {
  const box = html("div", {}, drawing(chart));
  let drawnWidth = chart.width;
  new ResizeObserver(() => {
    if (!box.clientWidth || Math.abs(box.clientWidth - drawnWidth) < 8) return;
    drawnWidth = box.clientWidth;
    requestAnimationFrame(() => box.replaceChildren(drawing({ ...chart, width: drawnWidth })));
  }).observe(box);
  return box;
}

/** @param {Chart} chart */
function drawing(chart) {
  const frame = new Frame(chart);
  const labelsAt = frame.bottom + 22 + GAP_ROW_HEIGHT * chart.lines.length;
  const shade = { class: "other-method", y: TOP, height: frame.bottom - TOP };
  const viewBox = `0 0 ${chart.width} ${labelsAt + 6}`;
  return svg(
    "svg",
    { class: "chart", viewBox, role: "img", "aria-label": chart.summary },
    [...chart.shaded ?? []].map(([position, reason]) => frame.bar(position, shade, reason)),
    frame.ticks.map((tick) => gridLine(frame, tick, chart.width)),
    [...chart.breaks ?? []].map(([position, words]) => {
      const x = frame.left + position * frame.slot;
      const ends = { x1: x, x2: x, y1: 0, y2: frame.bottom };
      return svg("line", { class: "break", ...ends }, svg("title", {}, words));
    }),
    timeLabels(frame, chart, labelsAt),
    chart.lines.map((points, number) => drawLine(frame, points, number)),
  );
}

/**
 * @param {Frame} frame
 * @param {number} tick
 * @param {number} width
 */
function gridLine(frame, tick, width) {
  const y = frame.y(tick);
  return [
    svg("line", { class: "grid", x1: frame.left, x2: width, y1: y, y2: y }),
    svg("text", { x: frame.left - 6, y, dy: 4, "text-anchor": "end" }, formatted(tick)),
  ];
}

/**
 * @param {Frame} frame
 * @param {Chart} chart
 * @param {number} y
 */
function timeLabels(frame, chart, y) {
  const labels = [];
  const step = Math.ceil(LABEL_WIDTH / frame.slot);
  for (let position = 0; position < chart.labels.length; position += step) {
    const x = Math.max(36, frame.x(position));
    if (x < chart.width - 34) {
      labels.push(svg("text", { x, y, "text-anchor": "middle" }, chart.labels[position]));
    }
  }
  return labels;
}

/**
 * @param {Frame} frame
 * @param {ChartPoint[]} points
 * @param {number} number
 */
function drawLine(frame, points, number) {
  /**
   * @param {ChartPoint[]} run
   * @param {number} side 1 for the top of the intervals, -1 for their bottom, 0 for the counts.
   */
  const path = (run, side) =>
    run.map((point) => [frame.x(point.position), frame.y(point.count + side * point.interval)])
      .join(" ");
  const shapes = [];
  for (const run of runsOf(points)) {
    const outline = `${path(run, 1)} ${path(run.toReversed(), -1)}`;
    shapes.push(svg("polygon", { class: "band", points: outline }));
    shapes.push(svg("polyline", { class: "line", points: path(run, 0) }));
  }
  const gapMark = { class: "gap", y: frame.bottom + 5 + GAP_ROW_HEIGHT * number, height: 4 };
  for (const point of points) {
    if (point.gap) {
      shapes.push(frame.bar(point.position, gapMark, point.description));
    } else {
      const centre = { cx: frame.x(point.position), cy: frame.y(point.count) };
      const dot = { class: "dot", ...centre, r: frame.slot < 8 ? 1.5 : 3.5 };
      shapes.push(svg("circle", dot, svg("title", {}, point.description)));
    }
  }
  return svg("g", { class: styleOfLine(number) }, shapes);
}

/**
 * Points that follow each other without a gap.
 * @param {ChartPoint[]} points
 */
function runsOf(points) {
  /** @type {ChartPoint[][]} */
  const runs = [[]];
  for (const point of points) {
    if (point.gap) runs.push([]);
    else runs[runs.length - 1].push(point);
  }
  return runs.filter((run) => run.length);
}

/**
 * About five round numbers, from zero to at least `most`.
 * @param {number} most
 */
function linearTicks(most) {
  const magnitude = 10 ** Math.floor(Math.log10(most / 5));
  const step = magnitude * ([1, 2, 5].find((size) => size * magnitude >= most / 5) ?? 10);
  return Array.from({ length: Math.ceil(most / step) + 1 }, (_, number) => number * step);
}

/**
 * From below `least` to at least `most`.
 * @param {number} least
 * @param {number} most
 */
function powersOfTen(least, most) {
  const ticks = [10 ** Math.floor(Math.log10(Math.max(1, least - 1)))];
  do {
    ticks.push(10 * ticks[ticks.length - 1]);
  } while (ticks[ticks.length - 1] < most);
  return ticks;
}

/** @param {number} coordinate */
function rounded(coordinate) {
  return Math.round(10 * coordinate) / 10;
}
