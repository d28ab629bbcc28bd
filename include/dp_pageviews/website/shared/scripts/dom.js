// Building a page's parts. Text is only ever added as text, so a title cannot become markup.

/** @typedef {Record<string, string | number | boolean | EventListener>} Attributes */
/** @typedef {Node | string | false | null | undefined} Leaf */
/** @typedef {Leaf | (Leaf | (Leaf | Leaf[])[])[]} Content What is false or missing is left out. */

/**
 * @template {Element} T
 * @param {T} element
 * @param {Attributes} attributes A function listens for the event of that name.
 * @param {Content[]} children
 */
export function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") {
      element.addEventListener(name, value);
    } else if (value !== false) {
      element.setAttribute(name, String(value));
    }
  }
  for (const child of children.flat(3)) {
    if (child) element.append(child);
  }
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} attributes
 * @param {Content[]} children
 */
export function html(tag, attributes, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/**
 * @param {string} tag
 * @param {Attributes} attributes
 * @param {Content[]} children
 */
export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @param {Content} text */
export function notice(text) {
  return html("p", { class: "notice" }, text);
}

/** @param {string} id */
export function elementById(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`The page has no #${id}`);
  return element;
}

/** @param {number} number */
export function formatted(number) {
  return number.toLocaleString("en");
}

/**
 * @param {string} label
 * @param {string} name
 * @param {[string, string][]} options Each value, with its text.
 * @param {string} selected
 */
export function choice(label, name, options, selected) {
  const elements = options.map(([value, text]) =>
    html("option", { value, selected: value === selected }, text)
  );
  return html("label", {}, label, html("select", { name }, elements));
}

/**
 * @param {string} label
 * @param {string} name
 * @param {string} value
 */
export function dateField(label, name, value) {
  return html("label", {}, label, html("input", { type: "date", name, value, required: true }));
}

/** @typedef {{ heading: string, isNumber?: boolean }} Column */

/**
 * @param {Attributes} attributes
 * @param {Column[]} columns
 * @param {Content[][]} rows
 */
export function table(attributes, columns, rows) {
  /** @param {number} position */
  const styleOf = (position) => ({ class: columns[position].isNumber ? "number" : false });
  const headings = columns.map((column, position) => html("th", styleOf(position), column.heading));
  const body = rows.map((cells) =>
    html("tr", {}, cells.map((cell, position) => html("td", styleOf(position), cell)))
  );
  const head = html("thead", {}, html("tr", {}, headings));
  return html("table", attributes, head, html("tbody", {}, body));
}
