// The views. The address holds all that a view shows, so every view can be shared.

const MOST_LANGUAGES = 20;
const MOST_DAYS = 4000;
const parameters = new URLSearchParams(location.search);
const view = document.getElementById("view");
const period = Object.hasOwn(DATASETS, parameters.get("period")) ? parameters.get("period") : "day";
const periods = ["day", "week", "month"].filter((name) => name in DATASETS);
// The chosen period comes first. A small page may be only in the roll-ups, so all are searched.
// The page still works if another period has no data yet, as before the first `reindex`.
const otherManifests = periods.filter((name) => name !== period).map((name) => manifestOf(name).catch(() => null));
const loading = Promise.all([manifestOf(period), ...otherManifests]).then((all) => all.filter(Boolean));

function link(values, keep = ["country", "period"]) {
  const kept = [...parameters].filter(([name]) => keep.includes(name));
  const all = Object.entries({ ...Object.fromEntries(kept), ...values }).filter(([, value]) => value);
  return `lookup.html?${new URLSearchParams(all)}`;
}

const changed = (values) => link(values, [...parameters.keys()]);
const isDay = (text) => /^\d{4}-\d\d-\d\d$/.test(text) && !Number.isNaN(Date.parse(text));
const dayParameter = (name, otherwise) => (isDay(parameters.get(name)) ? parameters.get(name) : otherwise);
const chosenCountries = () => [...new Set(parameters.getAll("country").join().toUpperCase().match(/\b[A-Z]{2}\b/g))];
const countryName = (manifest, code) => manifest.countries[code] ?? new Intl.DisplayNames("en", { type: "region" }).of(code);
const countryOptions = (manifest) => Object.entries(manifest.countries).sort((a, b) => a[1].localeCompare(b[1]));
const capitalized = (word) => word[0].toUpperCase() + word.slice(1);
const shownTitle = (manifest, title) => (manifest.site ? title : title.replaceAll("_", " "));
const countHeading = (methods) => [`${methods.some((method) => method?.counts_flagged_views) ? "Flagged views" : "Views"} ± noise`];

function pageLink(manifest, page, withProject = true) {
  return html("a", { href: link({ project: page.project, page: page.title }) },
    html("bdi", {}, shownTitle(manifest, page.title)),
    withProject && !manifest.site && html("span", { class: "soft" }, ` ${page.project}`));
}

function controls(fields, toLink) {
  const submit = (event) => {
    event.preventDefault();
    location.href = toLink(Object.fromEntries(new FormData(event.target)));
  };
  const byPeriod = periods.length > 1 && choice("By", "period", periods.map((name) => [name, capitalized(name)]), period);
  return html("form", { class: "controls", submit }, fields, byPeriod, html("button", { class: "button" }, "Show"));
}

function csvLines(points) {
  const ofPoint = (point) => (point.gap ? [{}] : point.parts).map((row) => [
    point.release, point.country, row.project, row.title, row.count, row.count && intervalOf(row, point.method),
    [point.gap, point.otherMethod].filter(Boolean).join(" "),
  ]);
  return [[period, "country_code", "project", "page_title", "count", "interval_95", "note"], ...points.flatMap(ofPoint)];
}

async function topView(manifest) {
  const day = dayParameter("day", manifest.last_day);
  const release = releaseOf(day, period);
  const { block, method } = manifest.releases.get(release) ?? {};
  const all = block ? await topRows(block, release) : [];
  const country = chosenCountries()[0] ?? byTotal(all)[0] ?? "US";
  const rows = all.filter((row) => row.country === country);
  const heading = `Top pages in ${countryName(manifest, country)}, ${release}`;
  const cells = (row) => [
    html("a", { href: link({ project: row.project, page: row.title, country }) }, html("bdi", {}, shownTitle(manifest, row.title))),
    row.project, `${formatted(row.count)} ± ${intervalOf(row, method)}`,
  ];
  return [
    html("h1", {}, heading),
    controls([choice("Country", "country", countryOptions(manifest), country), dateField("Day", "day", day)], changed),
    rows.length ? [
      html("p", { class: "soft" }, meaningOf([method])),
      html("p", {}, csvLink(heading, csvLines([{ release, country, method, parts: rows }])), " · ",
        html("a", { href: changed({ day, country }) }, "Link to this view")),
      table(heading, ["Page", "Project", countHeading([method])], rows.map(cells)),
    ] : html("p", { class: "notice" }, reasonForAll(manifest, release, country) || "Every count was under the threshold. That does not mean zero."),
  ];
}

async function notFound(manifests, text) {
  const similar = await suggest(text, manifests);
  const why = manifests[0].site ? "It may not be on the site's list" : "It may have had too few views worldwide";
  return [
    html("h1", {}, html("bdi", {}, text)),
    html("p", { class: "notice" }, `No count is published for this. ${why}, or its count may have been under the threshold in every country. That does not mean zero.`),
    similar.length > 0 && html("ul", {}, similar.map((page) => html("li", {}, pageLink(manifests[0], page)))),
  ];
}

async function historyView(manifests) {
  const manifest = manifests[0];
  const last = dayParameter("to", manifest.last_day);
  const daysBefore = (days) => isoDay(Date.parse(last) - days * DAY);
  const first = [dayParameter("from", [daysBefore(365), manifest.first_day].sort()[1]), daysBefore(MOST_DAYS)].sort()[1];
  const releases = releasesBetween([first, last].sort()[0], last, period);
  const blocks = [...new Set(releases.map((release) => manifest.releases.get(release)?.block).filter(Boolean))];

  const [text, item] = [parameters.get("page"), parameters.get("item")?.trim().toUpperCase()];
  const found = item ? await pagesOfItem(item, blocks) : await pagesTitled(text, parameters.get("project"), manifests);
  if (!found.length) return notFound(manifests, item ?? text);
  const pages = found.slice(0, item ? MOST_LANGUAGES : 1);
  const rows = (await Promise.all(pages.map((page) => rowsOf(page, blocks)))).flat().filter((row) => releases.includes(row.release));
  const countries = chosenCountries().length ? chosenCountries() : [...byTotal(rows).slice(0, 3), ...(rows.length ? [] : ["US"])];
  const points = pointsOf(manifest, releases, countries, rows);

  const newest = rows.at(-1) ?? pages[0];
  const title = item ? pages[0].title : newest.title;
  const earlierTitles = item ? [] : [...new Set(rows.map((row) => row.title))].filter((other) => other !== title);
  const others = item ? found : found.slice(1).filter((page) => page.project !== newest.project || page.title !== title);
  const valueOf = (point) => (point.gap ? "" : `${formatted(point.count)} ± ${point.interval}`);
  const noteOf = (point) => [
    point.gap,
    item && !point.gap && `${point.parts.map((row) => `${row.project} ${formatted(row.count)}`).join(", ")}.`,
    period !== "day" && !item && !point.gap && `Sum of ${point.parts[0].days} days.`,
    point.otherMethod,
  ].filter(Boolean).join(" ");
  const describe = (point) => `${point.release}, ${countryName(manifest, point.country)}: ${valueOf(point)} ${noteOf(point)}`;
  const withCountries = (codes) => ({ country: codes.filter(Boolean).join() });
  const methods = points.map((point) => point.method);
  return [
    html("h1", {}, html("bdi", {}, shownTitle(manifest, title)), item && ` (${item})`),
    html("p", { class: "soft" },
      item ? `The sum of the published counts of ${pages.length < found.length ? `the ${pages.length} most read of ` : ""}these pages: ` : newest.project,
      earlierTitles.length > 0 && [" · Earlier title: ", html("bdi", {}, earlierTitles.map((other) => shownTitle(manifest, other)).join(", "))],
      !item && newest.item && [" · ", html("a", { href: link({ item: newest.item }) }, `All languages (${newest.item})`)],
      !item && others.length > 0 && " · Same title: ",
      others.map((page, number) => [number > 0 && ", ", pageLink(manifest, page)])),
    controls(
      [choice("Add a country", "add", [["", "–"], ...countryOptions(manifest)], ""), dateField("From", "from", first), dateField("To", "to", last)],
      ({ add, ...values }) => changed({ ...values, ...withCountries([...countries, add]) })),
    html("ul", { class: "legend", "aria-label": "Countries" }, countries.map((code, number) => html("li", { class: `color-${number % COLORS}` },
      countryName(manifest, code),
      html("a", { href: changed(withCountries(countries.filter((other) => other !== code))), "aria-label": `Remove ${countryName(manifest, code)}` }, "×")))),
    chart(points, releases, countries, describe, view.clientWidth),
    html("p", { class: "soft" }, meaningOf(methods),
      points.some((point) => point.gap) && " A bar under the chart marks a gap, which does not mean zero. The table says why.",
      points.some((point) => point.otherMethod) && " A shaded column was made with another mechanism."),
    html("p", {}, csvLink(item ?? title, csvLines(points)), " · ",
      html("a", { href: changed({ from: first, to: last, ...withCountries(countries) }) }, "Link to this view")),
    table("Counts over time", [capitalized(period), "Country", countHeading(methods), "Note"],
      points.toSorted((a, b) => b.position - a.position)
        .map((point) => [html("time", {}, point.release), countryName(manifest, point.country), valueOf(point) || "–", noteOf(point)])),
  ];
}

function setUpSearch() {
  const [form, query, list] = ["search", "query", "suggestions"].map((id) => document.getElementById(id));
  const isItem = (text) => HAS_ITEMS && /^q\d+$/i.test(text);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const text = query.value.trim();
    location.href = link(isItem(text) ? { item: text.toUpperCase() } : { page: text });
  });
  query.addEventListener("input", async () => {
    const text = query.value;
    await new Promise((resolve) => setTimeout(resolve, 120));
    if (text !== query.value) return;
    const manifests = await loading;
    const pages = text.trim() ? await suggest(text.trim(), manifests) : [];
    if (text === query.value) list.replaceChildren(...pages.map((page) => html("li", {}, pageLink(manifests[0], page))));
  });
  form.addEventListener("keydown", (event) => {
    const stops = [query, ...list.querySelectorAll("a")];
    const move = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (move) {
      event.preventDefault();
      stops[stops.indexOf(document.activeElement) + move]?.focus();
    } else if (event.key === "Escape") {
      list.replaceChildren();
      query.focus();
    }
  });
}

async function show() {
  let parts;
  try {
    const manifests = await loading;
    parts = await (parameters.get("page") || parameters.get("item") ? historyView(manifests) : topView(manifests[0]));
    if (manifests[0].synthetic) parts.splice(1, 0, html("p", { class: "soft" }, "Made from synthetic traffic. It describes no real readers."));
  } catch (error) {
    const advice = location.protocol === "file:"
      ? "Open this page from a web server, such as `python -m http.server` in the folder above this one."
      : "Reload the page. The data may have been updated a moment ago.";
    parts = [html("h1", {}, "The data could not be loaded"), html("p", { class: "notice failed", role: "alert" }, `${advice} (${error.message})`)];
  }
  view.replaceChildren();
  filled(view, { "aria-busy": "false" }, parts);
  document.title = view.querySelector("h1").textContent;
}

setUpSearch();
show();
