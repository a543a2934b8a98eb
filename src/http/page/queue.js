// The list of recent jobs.

import { call } from "./api.js";
import { byId, element } from "./dom.js";

/** @typedef {import("./api.js").Job} Job */

/**
 * Rows are changed in place, so that the keyboard's focus stays where it is.
 * @param {{show: (id: string) => void, cancel: (id: string) => void}} actions
 * @returns {Promise<void>}
 */
export async function refresh(actions) {
  /** @type {(query: string) => Promise<Job[]>} */
  const list = async (query) => (await (await call(`/jobs?${query}`)).json()).jobs;
  const lists = await Promise.all(["status=running", "status=queued", "limit=10"].map(list));
  const jobs = [...new Map(lists.flat().map((job) => [job.id, job])).values()];
  jobs.sort((a, b) => (a.id < b.id ? 1 : -1));

  const rows = byId("jobs");
  for (const row of [...rows.children].filter((row) => !jobs.some((job) => job.id === row.id))) row.remove();
  jobs.forEach((job, place) => {
    const row = document.getElementById(job.id) ?? rows.insertBefore(newRow(job, actions), rows.children[place]);
    const [text, , cancel] = /** @type {HTMLElement[]} */ ([...row.children]);
    text.textContent = `${new Date(job.created_at).toLocaleTimeString()} · ${job.rows}×${job.cols} · ${job.status}`;
    cancel.hidden = job.status !== "queued" && job.status !== "running";
  });
  byId("queue-note").textContent = jobs.length ? "" : "No jobs yet.";
}

/**
 * @param {Job} job
 * @param {Parameters<typeof refresh>[0]} actions
 * @returns {HTMLElement}
 */
function newRow({ id }, actions) {
  const [row, show, cancel] = [element("li"), element("button", "Show"), element("button", "Cancel")];
  show.onclick = () => actions.show(id);
  cancel.onclick = () => actions.cancel(id);
  for (const button of [show, cancel]) button.setAttribute("aria-label", `${button.textContent} job ${id}`);
  row.append(element("span"), show, cancel);
  return Object.assign(row, { id });
}
