// Follows one job: the events of a single vector, or the progress of a batch.

import { Refusal, call, events, hasEnded } from "./api.js";
import { image } from "./charts.js";
import { byId, element, input, showProgress } from "./dom.js";
import { show, showHistory } from "./result.js";

/** @typedef {import("./api.js").Job} Job */

let following = new AbortController();

/**
 * Stops following, and empties the result.
 * @param {string} status
 * @returns {AbortSignal} Aborted by the next call.
 */
export function clear(status) {
  following.abort();
  following = new AbortController();
  byId("batch").hidden = true;
  showNothing(status);
  return following.signal;
}

/** @param {string} status */
function showNothing(status) {
  byId("status").textContent = status;
  for (const id of ["error", "warnings"]) byId(id).replaceChildren();
  for (const id of ["result", "convergence"]) byId(id).hidden = true;
}

/**
 * @param {string} id
 * @param {number[]} [zeroFilled] A square image to show beside the result.
 * @returns {Promise<void>}
 */
export async function follow(id, zeroFilled) {
  const signal = clear("Waiting for a worker…");
  byId("plain").hidden = !zeroFilled;
  byId("pictures").classList.toggle("pair", Boolean(zeroFilled));
  if (zeroFilled) image(byId("zero-filled"), "The zero-filled image", zeroFilled, Array(2).fill(Math.sqrt(zeroFilled.length)));
  byId("download").onclick = () => download(id).catch((error) => (byId("error").textContent = error.message));
  const job = await record(id, signal);
  await (job.vectors > 1 ? followBatch(job, signal) : followOne(id, signal));
}

/**
 * @param {string} id
 * @param {AbortSignal} signal
 * @param {number} [wait] Seconds to wait for its end.
 * @returns {Promise<Job>}
 */
async function record(id, signal, wait = 0) {
  return (await call(`/jobs/${id}?wait=${wait}`, { signal })).json();
}

/**
 * @param {string} id
 * @returns {Promise<void>}
 */
async function download(id) {
  const href = URL.createObjectURL(await (await call(`/jobs/${id}/result`)).blob());
  Object.assign(element("a"), { href, download: `bgmp-${id}.json` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

/**
 * @param {string} id
 * @param {AbortSignal} signal
 * @returns {Promise<void>}
 */
async function followOne(id, signal) {
  /** @type {import("./api.js").Iteration[]} */
  let history = [];
  let frame = 0;
  try {
    for await (const [name, json] of events(id, signal)) {
      if (signal.aborted) return;
      const data = JSON.parse(json);
      if (name === "error") throw new Refusal(data);
      if (name === "restart") history = [];
      if (name === "progress" && !history.length) byId("status").textContent = "Solving…";
      if (name === "result") show(data.results?.[0] ?? data, await record(id, signal));
      if (name === "iteration") {
        history.push(data);
        byId("status").textContent = `Iteration ${data.iteration} of ${data.algorithm}…`;
        cancelAnimationFrame(frame);
        frame = requestAnimationFrame(() => showHistory(history));
      }
    }
  } finally {
    cancelAnimationFrame(frame);
  }
}

/**
 * Only the vector that is chosen is fetched, since a batch's events and results can take gigabytes.
 * @param {Job} first
 * @param {AbortSignal} signal
 * @returns {Promise<void>}
 */
async function followBatch(first, signal) {
  const chosen = Object.assign(input("vector"), { value: "0", max: String(first.vectors - 1) });
  let [job, shown] = [first, NaN];
  /** @type {(outcome: import("./result.js").Outcome, vector: number) => void} */
  const showIfChosen = (outcome, vector) => {
    if (vector !== chosen.valueAsNumber) return;
    show(outcome, job);
    shown = vector;
  };
  const update = async (latest = job) => {
    job = latest;
    showProgress(byId("batch-progress"), job.progress);
    const vector = chosen.valueAsNumber;
    if (vector !== shown) {
      shown = NaN;
      if (!chosen.value || !chosen.validity.valid) {
        showNothing(`Choose a vector from 0 to ${chosen.max}.`);
      } else if (vector >= job.progress.done) {
        showNothing(`Vector ${vector} ${job.error ? "has no result." : "is not finished yet…"}`);
      } else {
        const answer = await call(`/jobs/${job.id}/result?vectors=${vector}`, { signal });
        showIfChosen((await answer.json()).results[0], vector);
      }
    }
    if (job.error) byId("error").textContent = job.error.detail;
  };
  chosen.oninput = () => update().catch((error) => signal.aborted || (byId("error").textContent = error.message));
  byId("batch").hidden = false;
  await update();
  while (!hasEnded(job)) {
    try {
      await update(await record(job.id, signal, 1));
    } catch (error) {
      if (signal.aborted || (error instanceof Refusal && error.status < 500)) throw error;
      await new Promise((resolve) => setTimeout(resolve, 1000));
    }
  }
}
