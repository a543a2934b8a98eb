// Follows one job, and shows its convergence and its result.

import { Refusal, events } from "./api.js";
import { convergence, image, marks, stems, trace } from "./charts.js";
import { byId, element, input } from "./dom.js";

/** @typedef {import("./api.js").Recovery | {error: {detail: string}}} Outcome */

let following = new AbortController();

/**
 * Stops following, and empties the result.
 * @param {string} status
 * @returns {AbortSignal} Aborted by the next call.
 */
export function clear(status) {
  following.abort();
  following = new AbortController();
  byId("status").textContent = status;
  for (const id of ["error", "warnings"]) byId(id).replaceChildren();
  for (const id of ["result", "convergence"]) byId(id).hidden = true;
  return following.signal;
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
  /** @type {import("./api.js").Iteration[]} */
  let history = [];
  let frame = 0;
  try {
    for await (const [name, json] of events(id, signal)) {
      if (signal.aborted) return;
      const data = JSON.parse(json);
      if (name === "error") throw new Refusal(data);
      if (name === "restart") history = [];
      if (name === "result") offer(id, json, data.results ?? [data]);
      if (name === "iteration" && !data.vector) {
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
 * @param {string} id
 * @param {string} json
 * @param {Outcome[]} outcomes
 */
function offer(id, json, outcomes) {
  const vector = Object.assign(input("vector"), { value: "0", max: String(outcomes.length - 1) });
  byId("result").hidden = false;
  byId("vector-field").hidden = outcomes.length === 1;
  vector.oninput = () => show(outcomes[vector.valueAsNumber] ?? outcomes[0]);
  byId("download").onclick = () => {
    const href = URL.createObjectURL(new Blob([json], { type: "application/json" }));
    Object.assign(element("a"), { href, download: `bgmp-${id}.json` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  };
  show(outcomes[0]);
}

/** @param {import("./api.js").Iteration[]} history */
function showHistory(history) {
  byId("convergence").hidden = false;
  convergence(byId("mse"), "MSE by iteration", history.map((step) => step.mse));
  convergence(byId("llr"), "LLR change by iteration", history.map((step) => step.llr_delta));
}

/**
 * What the picture cannot say. A job that an earlier release solved has none of it.
 * @param {import("./api.js").Recovery} recovery
 * @returns {string[]}
 */
function findings({ expected_error, prediction_error, credible_sets = [], names, model, intercept, outliers = [] }) {
  const short = (/** @type {number} */ value) => Number(value.toPrecision(4));
  const percent = (/** @type {number} */ share) => `${Number((100 * share).toPrecision(2))}%`;
  const lines = [];
  if (model) {
    const scaled = model.scale_columns ? ", scaled columns" : "";
    const limits = model.clip ? `, saturation limits at ${model.clip.map((limit) => (limit === null ? "none" : short(limit))).join(" and ")}` : "";
    lines.push(`Model: ${model.prior} non-zeros, ${model.noise} noise${scaled}${limits}.`);
  }
  if (typeof intercept === "number") lines.push(`Intercept: ${short(intercept)}.`);
  else if (intercept) lines.push(`Intercept: ${short(intercept.re)} + ${short(intercept.im)}i.`);
  if (outliers.length) {
    lines.push(`Outliers, by row from 0: ${outliers.slice(0, 50).join(", ")}${outliers.length > 50 ? " and more" : ""}.`);
  }
  if (expected_error !== undefined) lines.push(`Expected error: ${percent(expected_error)} of the energy of x.`);
  if (prediction_error !== undefined) lines.push(`Error of predicting a new reading: ${percent(prediction_error)} of the variance of y.`);
  for (const { entries, probability } of credible_sets) {
    lines.push(`One or more of ${entries.map((k) => names?.[k] ?? k).join(", ")} is non-zero (${percent(probability)}).`);
  }
  return lines;
}

/**
 * A failed check's reason is already among the warnings.
 * @param {import("./api.js").Recovery} recovery
 * @returns {HTMLElement[]}
 */
function checkItems({ checks = [] }) {
  return checks.map(({ name, status, value, reason }) => {
    const detail = value === null ? `: ${reason}` : ` (${Number(value.toPrecision(2))})`;
    return Object.assign(element("li", `${name} ${status}${detail}`), { className: status });
  });
}

/** @param {Outcome} outcome */
function show(outcome) {
  for (const id of ["status", "error", "warnings", "estimate", "caption", "findings", "checks"]) byId(id).replaceChildren();
  if ("error" in outcome) {
    byId("error").textContent = outcome.error.detail;
    for (const id of ["convergence", "outlier-rows"]) byId(id).hidden = true;
    return;
  }
  const { parameters, history, shape, signal, b_hat } = outcome;
  const support = `${b_hat.filter(Boolean).length} of ${b_hat.length} are non-zero, λ = ${parameters.lambda.toPrecision(2)}, `;
  byId("status").textContent =
    `${outcome.converged ? "Converged" : "Stopped"} after ${history.length} iterations of ${outcome.algorithm}: ` +
    `${outcome.algorithm === "fista" ? "" : support}σ² = ${parameters.sigma2.toPrecision(2)}.`;
  byId("warnings").append(...outcome.warnings.map(({ code, message }) => element("li", `${code}: ${message}`)));
  byId("findings").append(...findings(outcome).map((text) => element("li", text)));
  byId("checks").append(...checkItems(outcome));
  byId("outlier-rows").hidden = !outcome.outliers?.length;
  if (outcome.outliers?.length) marks(byId("outliers"), outcome.outliers);
  showHistory(history);

  const numbers = signal ?? outcome.x_hat;
  const values = Array.isArray(numbers) ? numbers : numbers.re.map((re, k) => Math.hypot(re, numbers.im[k]));
  let caption = "x̂, with a dot on the support and bars of ±2 standard deviations";
  const sides = (shape ?? []).filter((side) => side > 1);
  if (sides.length > 1) {
    const [height, width] = sides.slice(-2);
    const first = Math.floor(values.length / (height * width) / 2) * height * width;
    image(byId("estimate"), "The recovered image", values.slice(first, first + height * width), [height, width]);
    caption = `${sides.length > 2 ? "The middle slice" : "The image"}, ${sides.join("×")}`;
  } else if (signal) {
    trace(byId("estimate"), values);
    caption = "The signal";
  } else {
    stems(byId("estimate"), values, outcome);
    if (outcome.credible_sets?.length) caption += "; bands mark credible sets";
  }
  byId("caption").textContent = caption + (Array.isArray(numbers) ? "" : " (magnitudes)");
}
