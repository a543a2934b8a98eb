// Wires the page's controls to the service.

import { Refusal, call, useKey } from "./api.js";
import { byId, input } from "./dom.js";
import { scan, scene, spikes } from "./examples.js";
import { refresh, setFilters, turnPage } from "./queue.js";
import { clear, follow } from "./follow.js";

/**
 * The text of an error. One for want of a key also brings up the field for it.
 * @param {unknown} error
 * @returns {string}
 */
function explain(error) {
  if (!(error instanceof Refusal)) return `The request failed: ${error}`;
  if (error.status !== 401) return error.message;
  byId("key-form").hidden = false;
  return "This service needs its API key; enter it above.";
}

/** @param {unknown} error */
function report(error) {
  if (error instanceof DOMException && error.name === "AbortError") return;
  byId("status").textContent = "";
  byId("error").textContent = explain(error);
}

/** @returns {Promise<void>} */
async function showQueue() {
  const actions = {
    show: (/** @type {string} */ id) => {
      follow(id).catch(report);
      byId("result-title").scrollIntoView({ block: "nearest" });
    },
    cancel: (/** @type {string} */ id) => call(`/jobs/${id}/cancel`, { method: "POST" }).then(showQueue, report),
  };
  await refresh(actions).catch((error) => {
    byId("queue-note").textContent = explain(error);
    // The jobs that are shown do not meet a filter that was refused.
    if (error instanceof Refusal && error.status === 422) byId("jobs").replaceChildren();
  });
}

/**
 * @param {string} name
 * @param {BodyInit} body
 * @param {number[]} [zeroFilled] An image to show beside the result.
 * @returns {Promise<void>}
 */
async function submit(name, body, zeroFilled) {
  const signal = clear(`Sending ${name}…`);
  byId("result-title").scrollIntoView({ block: "nearest" });
  try {
    const job = await (await call("/jobs", { method: "POST", body, signal })).json();
    showQueue();
    await follow(job.id, zeroFilled);
  } catch (error) {
    report(error instanceof Refusal ? new Refusal({ detail: `${name}: ${error.message}`, status: error.status }) : error);
  }
  showQueue();
}

/**
 * Two files are told apart by size, since y is smaller than H. A single one goes by its name.
 * @param {DragEvent} event
 */
function drop(event) {
  event.preventDefault();
  const files = [...(event.dataTransfer?.files ?? [])].sort((a, b) => b.size - a.size).slice(0, 2);
  files.forEach((file, place) => {
    const isY = files.length === 2 ? place === 1 : event.target === input("y") || /^(ys?|b)[\W_]/i.test(file.name);
    const holder = new DataTransfer();
    holder.items.add(file);
    input(isY ? "y" : "h").files = holder.files;
  });
}

byId("example-spikes").onclick = () => submit("Spikes", JSON.stringify(spikes()));
byId("example-image").onclick = () => submit("Image", JSON.stringify(scene()));
byId("example-fourier").onclick = () => {
  const { request, zeroFilled } = scan();
  submit("Fourier", JSON.stringify(request), zeroFilled);
};
document.ondragover = (event) => event.preventDefault();
document.ondrop = drop;

byId("problem").onsubmit = (event) => {
  event.preventDefault();
  const body = new FormData(/** @type {HTMLFormElement} */ (byId("problem")));
  const files = ["h", "y"].flatMap((id) => [...(input(id).files ?? [])]);
  files.forEach((file, place) => body.append(files.length === 1 ? "data" : ["h", "y"][place], file));
  if (!String(body.get("alphabet")).trim()) body.delete("alphabet");
  for (const file of input("weights").files ?? []) body.append("weights", file);
  submit(files.map((file) => file.name).join(" and "), body);
};

byId("filters").onsubmit = byId("filters").onchange = (/** @type {Event} */ event) => {
  event.preventDefault();
  setFilters(/** @type {HTMLFormElement} */ (byId("filters")));
  showQueue();
};
for (const way of /** @type {const} */ (["newer", "older"])) {
  byId(way).onclick = () => {
    turnPage(way);
    showQueue();
  };
}

byId("key-form").onsubmit = (event) => {
  event.preventDefault();
  useKey(input("key").value);
  byId("key-form").hidden = true;
  byId("error").textContent = "";
  byId("example-spikes").focus();
  showQueue();
};

showQueue();
setInterval(() => document.hidden || showQueue(), 2000);
