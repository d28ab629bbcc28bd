// The lookup page starts here.

import { elementById, fill, html, notice } from "../../shared/scripts/dom.js";
import { startingOverOnFailure } from "../../shared/scripts/download.js";
import { chosenPages, days, parameters, period } from "./address.js";
import { historyView } from "./history_view.js";
import { loadCosts, loadManifests } from "./manifest.js";
import { setUpSearch } from "./search.js";
import { topView } from "./top_view.js";

const view = elementById("view");

async function chosenView() {
  const [manifests] = await Promise.all([loadManifests(period), loadCosts()]);
  if (!Object.keys(manifests[0].countries).length && !manifests[0].withdrawn_countries?.length) {
    const text =
      "This site does not count its readers by country. Its totals are on the front page.";
    return [html("h1", {}, "No counts by country"), notice(text)];
  }
  const isHistory = chosenPages().length || parameters.get("item");
  const [heading, ...rest] = isHistory
    ? await historyView(manifests, view.clientWidth)
    : await topView(manifests[0]);
  const synthetic = "Made from synthetic traffic. It describes no real readers.";
  const remark = manifests[0].synthetic && html("p", { class: "soft" }, synthetic);
  return [heading, remark, days.remarks.map(notice), ...rest];
}

/** @param {Error} error */
function errorView(error) {
  const advice = "Reload the page. The data may have been updated a moment ago.";
  return [
    html("h1", {}, "The data could not be loaded"),
    html("p", { class: "notice failed", role: "alert" }, `${advice} (${error.message})`),
  ];
}

setUpSearch();
const parts = await startingOverOnFailure(chosenView).catch(errorView);
view.replaceChildren();
fill(view, { "aria-busy": "false" }, parts);
dispatchEvent(new Event("view-shown"));
document.title = view.querySelector("h1")?.textContent ?? document.title;
if (location.hash === "#map") document.getElementById("map")?.scrollIntoView();
