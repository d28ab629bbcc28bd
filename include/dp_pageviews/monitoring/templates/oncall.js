// Every on-call page has this script inside it.

const BUSY_REFRESH = 5000; // In milliseconds.
const IDLE_REFRESH = 30_000;

/** Inside Airflow's frame: follow its theme, and open its pages in the whole window. */
function fitIntoAirflow() {
  const outer = parent.document.documentElement;
  const followTheme = () => {
    const theme = outer.classList.contains("dark") ? "dark" : "light";
    document.documentElement.style.colorScheme = theme;
  };
  followTheme();
  new MutationObserver(followTheme).observe(outer, { attributeFilter: ["class"] });
  addEventListener("click", (event) => {
    const link = event.target instanceof Element && event.target.closest("a.airflow");
    if (!(link instanceof HTMLAnchorElement)) return;
    event.preventDefault();
    parent.history.pushState(null, "", link.pathname);
    parent.dispatchEvent(new PopStateEvent("popstate"));
  });
}

const staleNotice = Object.assign(document.createElement("p"), {
  id: "stale",
  className: "notice",
  hidden: true,
  textContent: "This page cannot reach Airflow, so it may be out of date.",
});
/** @type {Map<string, string>} */
const lastSeen = new Map();
/** @type {ReturnType<typeof setTimeout> | undefined} */
let timer;

/** The parts marked data-live are fetched again, and often while something is in progress. */
function refreshLater() {
  clearTimeout(timer);
  if (!document.querySelector("[data-live]")) return;
  timer = setTimeout(refresh, document.querySelector("[data-busy]") ? BUSY_REFRESH : IDLE_REFRESH);
}

async function refresh() {
  if (!document.hidden) {
    const reply = await fetch(location.pathname, { cache: "no-store" }).catch(() => null);
    if (reply?.status === 401) return location.reload();
    staleNotice.hidden = Boolean(reply?.ok);
    if (reply?.ok) showLiveParts(await reply.text());
  }
  refreshLater();
}

/** @param {string} text */
function showLiveParts(text) {
  const page = new DOMParser().parseFromString(text, "text/html");
  for (const part of page.querySelectorAll("[data-live]")) {
    const shown = document.getElementById(part.id);
    const markup = part.outerHTML;
    // A part that has not changed keeps its focus and its open sections.
    if (markup !== lastSeen.get(part.id) || shown?.querySelector(":disabled")) {
      shown?.replaceWith(part);
    }
    lastSeen.set(part.id, markup);
  }
}

if (parent !== self) fitIntoAirflow();
for (const part of document.querySelectorAll("[data-live]")) lastSeen.set(part.id, part.outerHTML);
document.querySelector("main")?.prepend(staleNotice);
addEventListener("work-started", refresh);
refreshLater();

export {};
