// Releasing days through Airflow's own API, with the user's own login.

/**
 * @typedef {object} Era
 * @property {string} dag
 * @property {string[]} span Its first and its last day.
 * @property {string[]} missing The first and the last day that is missing. Empty if none is.
 * @property {string[]} lost The days that were published, and whose file is gone.
 */

const form = /** @type {HTMLFormElement} */ (document.getElementById("release"));
const results = /** @type {HTMLElement} */ (document.getElementById("released"));

/** @returns {Era[]} Those that the user may release. */
function eras() {
  return JSON.parse(document.getElementById("work")?.dataset.eras ?? "[]");
}

/**
 * @param {string} method
 * @param {string} path
 * @param {object} [body]
 */
async function call(method, path, body) {
  const headers = { "Content-Type": "application/json" };
  const reply = await fetch(`../api/v2/${path}`, { method, headers, body: JSON.stringify(body) });
  const answer = await reply.json().catch(() => ({}));
  if (reply.ok) return answer;
  const hasReason = typeof answer.detail === "string";
  throw new Error(hasReason ? answer.detail : `Airflow answered ${reply.status}`);
}

/**
 * Unpauses the DAG if the user wants that, and may. Returns the end of a sentence.
 * @param {string} dag
 */
async function letRun(dag) {
  let isPaused = (await call("GET", `dags/${dag}`)).is_paused;
  if (isPaused && form.unpause.checked) {
    const unpausing = call("PATCH", `dags/${dag}?update_mask=is_paused`, { is_paused: false });
    isPaused = await unpausing.then(() => false, () => true);
  }
  return isPaused ? `, and waits until someone unpauses ${dag}.` : ".";
}

/**
 * @param {string} dag
 * @param {string} first
 * @param {string} last
 */
async function backfill(dag, first, last) {
  await call("POST", "backfills", {
    dag_id: dag,
    from_date: `${first}T00:00:00Z`,
    to_date: `${last}T00:00:00Z`,
    reprocess_behavior: "failed",
    max_active_runs: 4,
  });
  return `the backfill was created${await letRun(dag)}`;
}

/**
 * A backfill skips a day whose run has succeeded, so each gets a run of its own.
 * @param {string} dag
 * @param {string} day
 */
async function restore(dag, day) {
  await call("POST", `dags/${dag}/dagRuns`, { logical_date: null, conf: { day } });
  return `a run was created to restore its file${await letRun(dag)}`;
}

/** @param {string} text */
function say(text) {
  results.append(Object.assign(document.createElement("li"), { textContent: text }));
}

/**
 * @param {(era: Era) => string[]} spanOf
 * @param {(day: string) => boolean} isWanted
 * @param {string} [remark]
 */
async function release(spanOf, isWanted, remark) {
  results.replaceChildren();
  form.inert = true;
  for (const era of eras()) {
    const [first, last] = spanOf(era);
    if (first && first <= last) {
      const outcome = await backfill(era.dag, first, last)
        .catch((error) => `no backfill was created. ${error.message}`);
      say(`${first} to ${last}: ${outcome}`);
    }
    for (const day of era.lost.filter(isWanted)) {
      const outcome = await restore(era.dag, day)
        .catch((error) => `no run was created. ${error.message}`);
      say(`${day}: ${outcome}`);
    }
  }
  if (remark) say(remark);
  form.inert = false;
  dispatchEvent(new Event("work-started"));
}

/** @param {string[]} span */
function daysIn([first, last]) {
  return Math.max(0, 1 + (Date.parse(last) - Date.parse(first)) / 86_400_000);
}

addEventListener("click", ({ target }) => {
  if (target instanceof HTMLButtonElement && target.id === "release-missing") {
    target.disabled = true;
    release((era) => era.missing, () => true);
  }
});

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const first = form.first.value;
  const last = form.last.value;
  /** @param {Era} era */
  const spanOf = ({ span }) => [first > span[0] ? first : span[0], last < span[1] ? last : span[1]];
  const allowed = eras().reduce((sum, era) => sum + daysIn(spanOf(era)), 0);
  const others = daysIn([first, last]) - allowed;
  let remark = "";
  if (first > last) remark = "The last day is before the first.";
  else if (others) remark = `${others} days belong to a DAG that you may not trigger.`;
  release(spanOf, (day) => first <= day && day <= last, remark);
});

export {};
