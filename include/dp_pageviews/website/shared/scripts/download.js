// Fetching the published data. Each file is fetched once.

/** @type {Map<string, Promise<string>>} */
const fetched = new Map();

const WEB_PAGE = /^\s*<(!doctype html|html|head|body|!--)[^\t]*?>/i; // Such as a proxy's error page.
const ATTEMPTS = 3;
const PAUSE = 1200; // In milliseconds. A cache may keep even a changing file for a second.

/**
 * A publisher replaces files while a page is open. `read` must start from the manifest.
 * @template T
 * @param {() => Promise<T>} read
 * @returns {Promise<T>}
 */
export async function startingOverOnFailure(read) {
  for (let attempt = 1;; attempt++) {
    try {
      return await read();
    } catch (error) {
      fetched.clear();
      if (attempt === ATTEMPTS) throw error;
      await new Promise((resolve) => setTimeout(resolve, PAUSE * (attempt - 1)));
    }
  }
}

/** @param {string} address */
export function textAt(address) {
  const text = fetched.get(address) ?? download(address);
  fetched.set(address, text);
  return text;
}

/** @param {string} address */
export async function linesAt(address) {
  const text = await textAt(address);
  return text ? text.split("\n") : [];
}

/** @param {string} address */
async function download(address) {
  const response = await fetch(address, address.endsWith(".gz") ? {} : { cache: "no-cache" });
  if (!response.ok) throw new Error(`${address} gave status ${response.status}`);
  const bytes = new Uint8Array(await response.arrayBuffer());
  const isCompressed = bytes[0] === 0x1f && bytes[1] === 0x8b; // Some servers unpack it for us.
  if (isCompressed) {
    const unpacked = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
    return new Response(unpacked).text();
  }
  const text = new TextDecoder().decode(bytes);
  const isWebPage = WEB_PAGE.test(text) || /html/.test(response.headers.get("content-type") ?? "");
  if (isWebPage && !address.endsWith(".html")) {
    throw new Error(`${address} gave a web page in place of data`);
  }
  return text;
}
