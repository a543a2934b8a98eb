// Shows one vector's convergence and its result.

import { convergence, image, marks, spectrum, stems, trace } from "./charts.js";
import { byId, element } from "./dom.js";

/** @typedef {import("./api.js").Recovery | {error: {detail: string}}} Outcome */

/** @param {import("./api.js").Iteration[]} history */
export function showHistory(history) {
  byId("convergence").hidden = false;
  convergence(byId("mse"), "MSE by iteration", history.map((step) => step.mse));
  convergence(byId("llr"), "LLR change by iteration", history.map((step) => step.llr_delta));
}

/**
 * What the picture cannot say.
 * @param {import("./api.js").Recovery} recovery
 * @returns {string[]}
 */
function findings({ expected_error, prediction_error, credible_sets = [], names, model, intercept, outliers = [], tones = [] }) {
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
  for (const { frequency, frequency_sd, amplitude, probability } of tones.slice(0, 10)) {
    const places = frequency.map((own, side) => `${Number(own.toFixed(6))} ± ${Number(frequency_sd[side].toPrecision(2))}`);
    lines.push(`A tone of magnitude ${short(Math.hypot(amplitude.re, amplitude.im))} at ${places.join(", ")} (${percent(probability)}).`);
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

/**
 * @param {import("./api.js").Recovery} recovery
 * @param {number} cols
 * @returns {string}
 */
function summary({ converged, iterations, algorithm, parameters, b_hat, support, tones }, cols) {
  const ending = converged === undefined ? "Finished" : converged ? "Converged" : "Stopped";
  const run = `${iterations === undefined ? "" : ` after ${iterations} iterations`}${algorithm ? ` of ${algorithm}` : ""}`;
  const count = support?.length ?? b_hat?.filter(Boolean).length;
  const sparsity = [count !== undefined && `${count} of ${cols} are non-zero`, parameters && `λ = ${parameters.lambda.toPrecision(2)}`];
  const found = tones ? [`${tones.length} ${tones.length === 1 ? "tone" : "tones"}`] : algorithm === "fista" ? [] : sparsity;
  const facts = [...found, parameters && `σ² = ${parameters.sigma2.toPrecision(2)}`].filter(Boolean);
  return `${ending}${run}${facts.length ? ": " : ""}${facts.join(", ")}.`;
}

/**
 * @param {import("./api.js").Recovery} recovery
 * @param {number} cols
 * @returns {string} The caption.
 */
function draw(recovery, cols) {
  const { shape, signal, support, x_hat, mse } = recovery;
  if (recovery.tones?.length) return spectrum(byId("estimate"), recovery.tones);
  const sparse = support && recovery.values;
  const numbers = signal ?? x_hat ?? sparse ?? recovery.x_mean;
  if (!numbers) return "The job kept no estimate to draw.";
  let values = Array.isArray(numbers) ? numbers : numbers.re.map((re, k) => Math.hypot(re, numbers.im[k]));
  if (support && numbers === sparse) {
    const all = Array(cols).fill(0);
    support.forEach((k, place) => (all[k] = values[place]));
    values = all;
  }
  const note = Array.isArray(numbers) ? "" : " (magnitudes)";
  const sides = (shape ?? []).filter((side) => side > 1);
  if (sides.length > 1) {
    const [height, width] = sides.slice(-2);
    const first = Math.floor(values.length / (height * width) / 2) * height * width;
    image(byId("estimate"), "The recovered image", values.slice(first, first + height * width), [height, width]);
    return `${sides.length > 2 ? "The middle slice" : "The image"}, ${sides.join("×")}${note}`;
  }
  if (numbers === signal || numbers === recovery.x_mean) {
    trace(byId("estimate"), values);
    return `${signal ? "The signal" : "The posterior mean"}${note}`;
  }
  stems(byId("estimate"), values, recovery);
  const bars = mse ? " and bars of ±2 standard deviations" : "";
  return `x̂, with a dot on the support${bars}${recovery.credible_sets?.length ? "; bands mark credible sets" : ""}${note}`;
}

/**
 * @param {Outcome} outcome
 * @param {import("./api.js").Job} job
 */
export function show(outcome, job) {
  for (const id of ["status", "error", "warnings", "estimate", "caption", "findings", "checks"]) byId(id).replaceChildren();
  byId("result").hidden = false;
  for (const id of ["convergence", "outlier-rows"]) byId(id).hidden = true;
  if ("error" in outcome) {
    byId("error").textContent = outcome.error.detail;
    return;
  }
  byId("status").textContent = summary(outcome, job.cols);
  const counted = Object.entries(job.warnings ?? {}).map(([code, count]) => ({ code, message: `${count} in this job, which kept no text of them` }));
  byId("warnings").append(...(outcome.warnings ?? counted).map(({ code, message }) => element("li", `${code}: ${message}`)));
  byId("findings").append(...findings(outcome).map((text) => element("li", text)));
  byId("checks").append(...checkItems(outcome));
  if (outcome.outliers?.length) {
    byId("outlier-rows").hidden = false;
    marks(byId("outliers"), outcome.outliers);
  }
  if (outcome.history) showHistory(outcome.history);
  byId("caption").textContent = draw(outcome, job.cols);
}
