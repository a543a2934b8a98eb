// The service as the page sees it: requests with the API key, and event streams.

/** @typedef {number[] | {re: number[], im: number[]}} Numbers */
/** @typedef {{frequency: number[], frequency_sd: number[], amplitude: {re: number, im: number}, probability: number}} Tone */
/** @typedef {{iteration: number, algorithm: string, mse: number, llr_delta: number, vector?: number}} Iteration */
/**
 * A job that was given `fields`, or that an earlier release solved, has only some of these.
 * @typedef {object} Recovery
 * @property {Numbers} [x_hat]
 * @property {Numbers} [x_mean]
 * @property {number[]} [b_hat]
 * @property {number[]} [mse]
 * @property {number[]} [support]
 * @property {Numbers} [values]
 * @property {number} [expected_error]
 * @property {number} [prediction_error]
 * @property {{name: string, status: string, value: number | null, reason: string | null}[]} [checks]
 * @property {{entries: number[], probability: number}[]} [credible_sets]
 * @property {string[]} [names]
 * @property {number | {re: number, im: number}} [intercept]
 * @property {number[]} [outliers]
 * @property {{scale_columns: boolean, prior: string, noise: string, clip: (number | null)[] | null}} [model]
 * @property {Numbers} [signal]
 * @property {Tone[]} [tones]
 * @property {number[]} [shape]
 * @property {string} [algorithm]
 * @property {{lambda: number, sigma2: number}} [parameters]
 * @property {number} [iterations]
 * @property {boolean} [converged]
 * @property {{code: string, message: string}[]} [warnings]
 * @property {Iteration[]} [history]
 */
/**
 * @typedef {object} Job
 * @property {string} id
 * @property {string} status
 * @property {number} rows
 * @property {number} cols
 * @property {number} vectors
 * @property {{done: number, total: number}} progress
 * @property {Record<string, number> | null} warnings
 * @property {Record<string, string>} labels
 * @property {number} priority
 * @property {string[]} [fields]
 * @property {string} created_at
 * @property {{code: string, detail: string, status: number}} [error]
 */

/**
 * @param {Job} job
 * @returns {boolean}
 */
export function hasEnded({ status }) {
  return status !== "queued" && status !== "running";
}

/** An answer of the service that is not a success. */
export class Refusal extends Error {
  /** @param {{detail: string, status: number}} problem */
  constructor(problem) {
    super(problem.detail);
    this.status = problem.status;
  }
}

/**
 * Keeps the key until the tab is closed.
 * @param {string} key
 */
export function useKey(key) {
  sessionStorage.setItem("key", key);
}

/**
 * @param {string} path
 * @param {RequestInit} [options]
 * @returns {Promise<Response>}
 */
export async function call(path, options = {}) {
  const headers = new Headers(options.headers);
  const key = sessionStorage.getItem("key");
  // A header holds bytes, so the key goes as UTF-8.
  if (key) headers.set("Authorization", `Bearer ${String.fromCharCode(...new TextEncoder().encode(key))}`);
  // Relative to the page, which a proxy may show under any prefix.
  const response = await fetch(`.${path}`, { ...options, headers });
  if (response.ok) return response;
  const fromProxy = { detail: `the server answered ${response.status}`, status: response.status };
  throw new Refusal(await response.json().catch(() => fromProxy));
}

/**
 * A job's events as name and JSON, resumed if the stream breaks. EventSource cannot send a key.
 * @param {string} id
 * @param {AbortSignal} signal
 * @returns {AsyncGenerator<[string, string]>}
 */
export async function* events(id, signal) {
  let last = "0";
  for (;;) {
    try {
      const response = await call(`/jobs/${id}/events`, { signal, headers: { "Last-Event-ID": last } });
      for await (const frame of frames(response)) {
        last = frame.get("id") ?? last;
        const name = frame.get("event");
        if (name) yield [name, frame.get("data") ?? ""];
        if (name === "result" || name === "error") return;
      }
    } catch (error) {
      if (signal.aborted || (error instanceof Refusal && error.status < 500)) throw error;
    }
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
}

/**
 * @param {Response} response
 * @returns {AsyncGenerator<Map<string, string>>}
 */
async function* frames(response) {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let [line, frame] = ["", new Map()];
  while (reader) {
    const { value, done } = await reader.read();
    if (done) return;
    const [rest, ...starts] = value.split("\n");
    line += rest;
    for (const start of starts) {
      if (line) {
        frame.set(line.slice(0, line.indexOf(":")), line.slice(line.indexOf(":") + 2));
      } else {
        yield frame;
        frame = new Map();
      }
      line = start;
    }
  }
}
