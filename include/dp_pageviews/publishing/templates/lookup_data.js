// Reading the lookup's files. docs/lookup.md gives their format.

const fetched = new Map();

async function download(path) {
  const response = await fetch(`../lookup/${path}`, path.endsWith(".json") ? { cache: "no-cache" } : {});
  if (!response.ok) throw new Error(`${path} gave status ${response.status}`);
  const bytes = new Uint8Array(await response.arrayBuffer());
  const stream = new Blob([bytes]).stream();
  const isCompressed = bytes[0] === 0x1f && bytes[1] === 0x8b; // Some servers unpack it for us.
  return new Response(isCompressed ? stream.pipeThrough(new DecompressionStream("gzip")) : stream).text();
}

function textOf(path) {
  if (!fetched.has(path)) fetched.set(path, download(path));
  return fetched.get(path);
}

async function linesOf(block, file) {
  const text = await textOf(`${block.path}/${file}`);
  return text ? text.split("\n") : [];
}

async function manifestOf(period) {
  const manifest = JSON.parse(await textOf(`${DATASETS[period]}/manifest.json`));
  manifest.period = period;
  manifest.releases = new Map();
  for (const block of manifest.blocks) {
    block.path = `${DATASETS[period]}/${block.folder}`;
    for (const [name, method] of Object.entries(block.releases)) {
      manifest.releases.set(name, { block, method: manifest.methods[method] });
    }
  }
  return manifest;
}

// `search_key` in lookup/blocks.py must give the same.
function searchKey(title) {
  const plain = title.normalize("NFKD").replace(/[\u0300-\u036f]/g, "").toLowerCase();
  return plain.replaceAll("\u03c2", "\u03c3").replace(/[_ ]+/g, " ").replace(/^[ \/]+|[ \/]+$/g, "");
}

const utf8 = (text) => new TextEncoder().encode(text);
const inByteOrder = (text) => String.fromCharCode(...utf8(text));

function crc32(text) {
  let crc = ~0;
  for (const byte of utf8(text)) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  }
  return ~crc >>> 0;
}

function pageOf(line) {
  const [title, project, id, views, item] = line.split("\t");
  return { title, project, id, item, views: Number(views) };
}

// One entry for each page, with its newest title. The most viewed comes first.
function merged(newestFirst) {
  const pages = new Map();
  for (const page of newestFirst) {
    const key = `${page.project} ${page.id}`;
    pages.set(key, pages.has(key) ? { ...pages.get(key), views: pages.get(key).views + page.views } : page);
  }
  return [...pages.values()].sort((a, b) => b.views - a.views);
}

// The titles that start with `key` and lie in the next few files. A small block is searched anywhere.
async function titlesIn(block, key, files) {
  const starts = (await textOf(`${block.path}/titles.txt.gz`)).split("\n"); // A key may be empty.
  const wanted = inByteOrder(key);
  let [first, end] = [0, starts.length];
  while (end - first > 1) {
    const middle = (first + end) >> 1;
    [first, end] = inByteOrder(starts[middle]) <= wanted ? [middle, end] : [first, middle];
  }
  const numbers = Array.from({ length: files }, (_, n) => first + n).filter((n) => n === first || starts[n]?.startsWith(key));
  const lines = await Promise.all(numbers.map((n) => linesOf(block, `titles/${n}.tsv.gz`)));
  const matches = (found) => (starts.length === 1 ? found.includes(key) : found.startsWith(key));
  return lines.flat().map(pageOf).filter((page) => matches(searchKey(page.title)));
}

// A site lists its paths either as they are typed, or percent-encoded.
function keysOf(text, manifest) {
  const path = manifest.site ? text.replace(/^https?:\/\/[^\/]*/, "") : text;
  return [...new Set([path, ...(manifest.site ? [encodeURI(path.toWellFormed())] : [])].map(searchKey))];
}

async function suggest(text, manifests) {
  const keys = keysOf(text, manifests[0]);
  let pages = [];
  for (const [start, end] of [[0, 1], [1, 4], [4, 12]]) {
    const blocks = manifests.flatMap((manifest) => manifest.blocks.toReversed().slice(start, end));
    const found = await Promise.all(blocks.flatMap((block) => keys.map((key) => titlesIn(block, key, 4))));
    pages = merged([...pages, ...found.flat()]);
    if (pages.length >= 8) break;
  }
  const isExact = (page) => Number(keys.includes(searchKey(page.title)));
  return pages.sort((a, b) => isExact(b) - isExact(a)).slice(0, 8);
}

// The pages that have or had this title. One that is spelled exactly so comes first.
async function pagesTitled(text, project, manifests) {
  const keys = keysOf(text, manifests[0]);
  const isExact = (page) => Number(page.title === text.replaceAll(" ", "_"));
  const blocks = manifests.flatMap((manifest) => manifest.blocks.toReversed());
  const pages = [];
  for (let start = 0; start < blocks.length && !pages.some(isExact); start = 2 * start + 1) {
    const some = blocks.slice(start, 2 * start + 1);
    const found = (await Promise.all(some.flatMap((block) => keys.map((key) => titlesIn(block, key, 1))))).flat();
    pages.push(...found.filter((page) => keys.includes(searchKey(page.title)) && (!project || page.project === project)));
  }
  return merged(pages).sort((a, b) => isExact(b) - isExact(a));
}

async function pagesOfItem(item, blocks) {
  const withItems = blocks.filter((block) => block.item_files).toReversed();
  const lines = await Promise.all(withItems.map((block) => linesOf(block, `items/${crc32(item) % block.item_files}.tsv.gz`)));
  return merged(lines.flat().map(pageOf).filter((page) => page.item === item));
}

// A page's rows, as { project, title, item, release, days, country, count }.
async function rowsOf(page, blocks) {
  const ids = [...new Set([page.id, ...(MAY_LACK_IDS ? [`#${page.title}`] : [])])];
  const ofBlock = async (block, id) => {
    const lines = await linesOf(block, `counts/${crc32(`${page.project} ${id}`) % block.count_files}.tsv.gz`);
    return lines.filter((line) => line.startsWith(`${page.project}\t${id}\t`));
  };
  const lines = await Promise.all(blocks.flatMap((block) => ids.map((id) => ofBlock(block, id))));
  return lines.flat().flatMap((line) => {
    const [project, , title, item, release, days, counts] = line.split("\t");
    return counts.split(",").map((cell) => (
      { project, title, item, release, days: Number(days), country: cell.slice(0, 2), count: Number(cell.slice(3)) }
    ));
  });
}

async function topRows(block, release) {
  return (await linesOf(block, `top/${release}.tsv.gz`)).map((line) => {
    const [country, project, , title, days, count] = line.split("\t");
    return { project, title, release, country, days: Number(days), count: Number(count) };
  });
}
