// The lookup page starts here.

import { elementById, fill, html } from "../../shared/scripts/dom.js";
import { startingOverOnFailure } from "../../shared/scripts/download.js";
import { chosenPages, parameters, period } from "./address.js";
import { historyView } from "./history_view.js";
import { loadManifests } from "./manifest.js";
import { setUpSearch } from "./search.js";
import { topView } from "./top_view.js";

const view = elementById("view");

async function chosenView() {
  const manifests = await loadManifests(period);
  const isHistory = chosenPages().length || parameters.get("item");
  const [heading, ...rest] = isHistory
    ? await historyView(manifests, view.clientWidth)
    : await topView(manifests[0]);
  const synthetic = "Made from synthetic traffic. It describes no real readers.";
  return [heading, manifests[0].synthetic && html("p", { class: "soft" }, synthetic), ...rest];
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
document.title = view.querySelector("h1")?.textContent ?? document.title;
if (location.hash === "#map") document.getElementById("map")?.scrollIntoView();
