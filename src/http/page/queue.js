// The list of jobs, with its filters and pages.

import { call, hasEnded } from "./api.js";
import { byId, element, showProgress } from "./dom.js";

/** @typedef {import("./api.js").Job} Job */
/** @typedef {{show: (id: string) => void, cancel: (id: string) => void}} Actions */

const PAGE = "limit=20";

/** The query of each page, from the newest to the one that is shown. */
let pages = [PAGE];
/** @type {string | null} */
let older = null;
/** Counts refreshes, so that a slow answer does not replace a later one. */
let latest = 0;

/** @param {HTMLFormElement} form */
export function setFilters(form) {
  const given = [...new FormData(form)].map(([name, value]) => [name, String(value)]).filter(([, value]) => value.trim());
  pages = [[PAGE, ...given.map((pair) => new URLSearchParams([pair]))].join("&")];
}

/** @param {"newer" | "older"} way */
export function turnPage(way) {
  if (way === "older" && older && !pages.includes(older)) pages.push(older);
  if (way === "newer" && pages.length > 1) pages.pop();
}

/**
 * @param {string} query
 * @returns {Promise<{jobs: Job[], next: string | null}>}
 */
async function list(query) {
  return (await call(`/jobs?${query}`)).json();
}

/**
 * Rows are changed in place, so that the keyboard's focus stays where it is.
 * @param {Actions} actions
 * @returns {Promise<void>}
 */
export async function refresh(actions) {
  const [own, query] = [++latest, pages[pages.length - 1]];
  // The running jobs may be far older than the newest, and are what an operator looks for first.
  const queries = query === PAGE ? [query, "status=running"] : [query];
  const lists = await Promise.all(queries.map(list));
  if (own !== latest) return;
  const jobs = [...new Map(lists.flatMap((page) => page.jobs).map((job) => [job.id, job])).values()];
  older = lists[0].next?.split("?")[1] ?? null;
  byId("older").toggleAttribute("disabled", !older);
  byId("newer").toggleAttribute("disabled", pages.length === 1);

  const rows = byId("jobs");
  for (const row of [...rows.children].filter((row) => !jobs.some((job) => job.id === row.id))) row.remove();
  jobs.forEach((job, place) => {
    const row = document.getElementById(job.id) ?? newRow(job, actions);
    if (rows.children[place] !== row) rows.insertBefore(row, rows.children[place] ?? null);
    const [about, progress, buttons] = row.children;
    const parts = describe(job);
    // Replacing the same text would end a selection of it.
    if (parts.map((part) => part.textContent).join("") !== about.textContent) about.replaceChildren(...parts);
    if (job.vectors > 1) showProgress(progress, job.progress);
    buttons.children[1].toggleAttribute("hidden", hasEnded(job));
  });
  byId("queue-note").textContent = jobs.length ? "" : query === PAGE ? "No jobs yet." : "No job matches.";
}

/**
 * @param {Job} job
 * @returns {HTMLElement[]}
 */
function describe(job) {
  /** @type {(className: string, text: string) => HTMLElement} */
  const part = (className, text) => Object.assign(element("span", text), { className });
  const created = new Date(job.created_at);
  const isToday = created.toDateString() === new Date().toDateString();
  const time = isToday ? created.toLocaleTimeString() : created.toLocaleString();
  return [
    part(job.status, `${time} · ${job.rows}×${job.cols} · ${job.status}`),
    ...(job.status === "failed" && job.error ? [part("cause", job.error.code)] : []),
    ...(job.priority ? [part("tag", `priority ${job.priority}`)] : []),
    ...Object.entries(job.labels).map(([name, value]) => part("tag", `${name}:${value}`)),
    ...Object.entries(job.warnings ?? {}).map(([code, count]) => part("tag warning", `⚠ ${code} ×${count}`)),
  ];
}

/**
 * @param {Job} job
 * @param {Actions} actions
 * @returns {HTMLElement}
 */
function newRow({ id, vectors }, actions) {
  const [row, show, cancel] = [element("li"), element("button", "Show"), element("button", "Cancel")];
  show.onclick = () => actions.show(id);
  cancel.onclick = () => actions.cancel(id);
  for (const button of [show, cancel]) button.setAttribute("aria-label", `${button.textContent} job ${id}`);
  const [about, progress, buttons] = ["about", "progress", "actions"].map((className) => Object.assign(element("div"), { className }));
  if (vectors > 1) progress.append(element("progress"), " ", element("span"));
  buttons.append(show, cancel);
  row.append(about, progress, buttons);
  return Object.assign(row, { id });
}
