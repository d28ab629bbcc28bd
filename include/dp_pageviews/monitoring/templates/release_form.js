// Showing a plan, and starting the backfill DAG through Airflow's API, with the user's own login.

const form = /** @type {HTMLFormElement} */ (document.getElementById("release"));
const plan = /** @type {HTMLElement} */ (document.getElementById("plan"));
const results = /** @type {HTMLElement} */ (document.getElementById("released"));

/**
 * @param {string} method
 * @param {string} address
 * @param {object} [body]
 */
async function call(method, address, body) {
  const headers = { "Content-Type": "application/json" };
  const reply = await fetch(address, { method, headers, body: JSON.stringify(body) });
  const answer = await reply.json().catch(() => ({}));
  if (reply.ok) return answer;
  const hasReason = typeof answer.detail === "string";
  throw new Error(hasReason ? answer.detail : `Airflow answered ${reply.status}`);
}

/**
 * @param {HTMLElement} list
 * @param {string[]} lines
 */
function show(list, lines) {
  const items = lines.map((textContent) =>
    Object.assign(document.createElement("li"), { textContent })
  );
  list.replaceChildren(...items);
}

function chosen() {
  return { from: form.first.value, to: form.last.value, from_hourly: form.from_hourly.checked };
}

/** @param {Record<string, unknown>} conf The backfill DAG's params. */
async function release(conf) {
  const dag = form.dataset.api ?? "";
  form.inert = true;
  let outcome = "the backfill has started.";
  try {
    const isPaused = (await call("GET", dag)).is_paused;
    await call("POST", `${dag}/dagRuns`, { logical_date: null, conf });
    if (isPaused) outcome = "the backfill waits until someone unpauses its DAG.";
  } catch (error) {
    outcome = `no backfill was started. ${/** @type {Error} */ (error).message}`;
  }
  show(results, [`${conf.from} to ${conf.to}: ${outcome}`]);
  form.inert = false;
  dispatchEvent(new Event("work-started"));
}

/** A plan that is shown must be that of the form as it is. */
function forgetPlan() {
  form.start.hidden = true;
  plan.replaceChildren();
}

form.addEventListener("input", forgetPlan);

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  forgetPlan();
  form.inert = true;
  show(plan, ["Looking at the input…"]);
  try {
    const answer = await call("GET", `plan?${new URLSearchParams(chosen())}`);
    show(plan, answer.lines);
    form.start.hidden = !answer.has_work;
  } catch (error) {
    show(plan, [/** @type {Error} */ (error).message]);
  }
  form.inert = false;
});

form.start.addEventListener("click", () => {
  form.start.hidden = true;
  release(chosen());
});

addEventListener("click", ({ target }) => {
  if (target instanceof HTMLButtonElement && target.id === "release-missing") {
    target.disabled = true;
    const only = JSON.parse(document.getElementById("work")?.dataset.missing ?? "[]");
    release({ from: only[0], to: only.at(-1), only });
  }
});

export {};
