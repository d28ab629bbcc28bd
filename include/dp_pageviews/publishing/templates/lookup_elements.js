// Building the page's parts. Text is only ever added as text, so a title cannot become markup.

const COLORS = 6;
const formatted = (number) => number.toLocaleString("en");

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value !== false) node.setAttribute(name, value);
  }
  for (const child of children.flat(2)) if (child) node.append(child);
  return node;
}

const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) => filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function choice(label, name, options, selected) {
  const option = ([value, text]) => html("option", { value, selected: value === selected }, text);
  return html("label", {}, label, html("select", { name }, options.map(option)));
}

function dateField(label, name, value) {
  return html("label", {}, label, html("input", { type: "date", name, value, required: true }));
}

// A heading that is given as [text] stands over numbers.
function table(caption, headings, rows) {
  const classOf = (column) => ({ class: Array.isArray(headings[column]) && "number" });
  return html("table", { "aria-label": caption, class: headings.at(-1) === "Note" && "with-notes" },
    html("thead", {}, html("tr", {}, headings.map((text, column) => html("th", classOf(column), text)))),
    html("tbody", {}, rows.map((cells) => html("tr", {}, cells.map((cell, column) => html("td", classOf(column), cell))))));
}

function csvLink(name, lines) {
  const href = URL.createObjectURL(new Blob([csvOf(lines)], { type: "text/csv" }));
  return html("a", { href, download: `${name.replace(/[^\p{L}\p{N}-]+/gu, "_")}.csv` }, "Download CSV");
}

// Runs of points that follow each other. A line is never drawn across a gap.
function runsOf(points) {
  const runs = [[]];
  for (const point of points) point.gap ? runs.push([]) : runs.at(-1).push(point);
  return runs.filter((run) => run.length);
}

function chart(points, releases, countries, describe, width) {
  const most = points.reduce((high, point) => Math.max(high, point.gap ? 0 : point.count + point.interval), 0) || 100;
  const step = [1, 2, 5, 10].map((n) => n * 10 ** Math.floor(Math.log10(most / 5))).find((size) => size >= most / 5);
  const ticks = Array.from({ length: Math.ceil(most / step) + 1 }, (_, n) => n * step);
  const [left, top, bottom] = [12 + 7 * formatted(ticks.at(-1)).length, 10, width < 500 ? 200 : 280];
  const slot = (width - left) / releases.length;
  const labelsAt = bottom + 22 + 6 * countries.length;
  const x = (position) => (left + (position + 0.5) * slot).toFixed(1);
  const y = (count) => (bottom - (Math.max(0, count) / ticks.at(-1)) * (bottom - top)).toFixed(1);
  const path = (run, sign) => run.map((point) => `${x(point.position)},${y(point.count + sign * point.interval)}`).join(" ");
  const bar = (point, attributes, text) => svg("rect", { x: left + point.position * slot, width: slot, ...attributes }, svg("title", {}, text));
  const labelEvery = Math.ceil(95 / slot);

  const series = (country, number) => {
    const ofCountry = points.filter((point) => point.country === country);
    return svg("g", { class: `color-${number % COLORS}` },
      runsOf(ofCountry).map((run) => [
        svg("polygon", { class: "band", points: `${path(run, 1)} ${path(run.toReversed(), -1)}` }),
        svg("polyline", { class: "line", points: path(run, 0) }),
      ]),
      ofCountry.map((point) => (point.gap
        ? bar(point, { class: "gap", y: bottom + 5 + 6 * number, height: 4 }, describe(point))
        : svg("circle", { class: "dot", cx: x(point.position), cy: y(point.count), r: slot < 8 ? 1.5 : 3.5 }, svg("title", {}, describe(point))))));
  };
  return svg("svg", { class: "chart", viewBox: `0 0 ${width} ${labelsAt + 6}`, role: "img", "aria-label": "Counts over time. The table below has the same figures." },
    points.filter((point) => point.otherMethod && point.country === countries[0])
      .map((point) => bar(point, { class: "other-method", y: top, height: bottom - top }, point.otherMethod)),
    ticks.map((tick) => [
      svg("line", { class: "grid", x1: left, x2: width, y1: y(tick), y2: y(tick) }),
      svg("text", { x: left - 6, y: y(tick), dy: 4, "text-anchor": "end" }, formatted(tick)),
    ]),
    releases.map((release, position) => position % labelEvery === 0 && x(position) < width - 34
      && svg("text", { x: Math.max(36, x(position)), y: labelsAt, "text-anchor": "middle" }, release)),
    countries.map(series));
}
