// Reading the address of an article, which people paste in place of its title.

const ADDRESS = /^(https?:\/\/|([\w-]+\.)+org\/)/i;

/**
 * Null if the text is no address. The title or the id is empty if the address names none.
 * @param {string} text
 */
export function pastedPage(text) {
  const address = text.trim();
  if (!ADDRESS.test(address)) return null;
  try {
    const url = new URL(/^https?:/i.test(address) ? address : `https://${address}`);
    const id = url.searchParams.get("curid") ?? "";
    return { project: projectOf(url), title: titleOf(url), id };
  } catch {
    return null;
  }
}

/**
 * A project is its host's name, without the last part and without the marks of a mobile site.
 * @param {URL} url
 */
function projectOf(url) {
  const parts = url.hostname.split(".").slice(0, -1);
  return parts.filter((part) => part !== "www" && part !== "m").join(".");
}

/**
 * The path's first part is a fixed word, or the variant of a language.
 * @param {URL} url
 */
function titleOf(url) {
  if (url.pathname.endsWith("/index.php")) return url.searchParams.get("title") ?? "";
  const title = url.pathname.split("/").slice(2).join("/");
  try {
    return decodeURIComponent(title);
  } catch {
    return title; // It has a percent sign of its own.
  }
}
