// Pictures of a recovery. Their size does not grow with K.

/** @typedef {{text: string, point: number[]}} Label */

const [LEFT, TOP, RIGHT, BOTTOM] = [52, 8, 14, 22];

/**
 * @param {Element} parent
 * @param {string} name
 * @param {Record<string, string | number>} attributes
 * @returns {SVGElement}
 */
function add(parent, name, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, String(value));
  return parent.appendChild(element);
}

/**
 * The least and greatest value, never equal.
 * @param {number[]} values
 * @returns {[number, number]}
 */
function span(values) {
  const [low, high] = values.reduce(([a, b], v) => [Math.min(a, v), Math.max(b, v)], [Infinity, -Infinity]);
  if (low < high) return [low, high];
  const [middle, margin] = low === high ? [low, Math.abs(low) || 1] : [0, 1];
  return [middle - margin, middle + margin];
}

/**
 * Round values within a span.
 * @param {[number, number]} span
 * @returns {number[]}
 */
function ticks([low, high]) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = power * ([1, 2, 5].find((size) => size * power * 6 >= high - low) ?? 10);
  const all = Array.from({ length: 8 }, (_, i) => Number(((Math.ceil(low / step) + i) * step).toPrecision(9)));
  return all.filter((tick) => tick <= high);
}

/**
 * Draws axes in `box`, and returns a function that adds lines through points.
 * @param {HTMLElement} box
 * @param {{label: string, height: number, x: [number, number], y: [number, number] | null, labels?: Label[], whole?: boolean}} frame `whole` keeps x's ticks to whole numbers.
 * @returns {(style: string, lines: number[][][]) => void}
 */
function axes(box, { label, height, x, y: scale, labels = [], whole = true }) {
  const y = scale ?? [0, 1];
  const levels = scale ? ticks(scale) : [];
  const width = Math.max(box.clientWidth, 200);
  box.replaceChildren();
  const svg = add(box, "svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label });
  /** @type {(point: number[]) => number[]} */
  const place = ([a, b]) => [
    LEFT + ((a - x[0]) / (x[1] - x[0])) * (width - LEFT - RIGHT),
    TOP + ((y[1] - b) / (y[1] - y[0])) * (height - TOP - BOTTOM),
  ];
  /** @type {(style: string, lines: number[][][]) => void} */
  const draw = (style, lines) => {
    const d = lines.map((line) => `M${line.map((point) => place(point).map((v) => v.toFixed(1))).join("L")}`);
    add(svg, "path", { class: style, d: d.join("") });
  };
  draw("grid", levels.map((tick) => [[x[0], tick], [x[1], tick]]));
  for (const tick of levels) {
    const text = String(tick).length > 6 ? tick.toExponential(1) : String(tick);
    add(svg, "text", { x: LEFT - 6, y: place([0, tick])[1] + 4, "text-anchor": "end" }).textContent = text;
  }
  for (const tick of ticks(x).filter((own) => !whole || Number.isInteger(own))) {
    add(svg, "text", { x: place([tick, 0])[0], y: height - 4, "text-anchor": "middle" }).textContent = String(tick);
  }
  for (const { text, point } of labels) {
    add(svg, "text", { class: "name", x: place(point)[0] + 6, y: place(point)[1] + 4 }).textContent = text;
  }
  return draw;
}

/**
 * One value an iteration, in dB.
 * @param {HTMLElement} box
 * @param {string} label
 * @param {number[]} values
 */
export function convergence(box, label, values) {
  const every = Math.ceil(values.length / 500);
  const points = values.map((v, i) => [i + 1, 10 * Math.log10(v)]).filter(([i, v]) => i % every === 0 && isFinite(v));
  const draw = axes(box, { label, height: 170, x: [1, Math.max(values.length, 2)], y: span(points.map((p) => p[1])) });
  if (points.length) draw("curve", [points]);
}

/**
 * Each entry as a stem with its error bar, a dot on the support, and a band behind each credible set.
 * Neighbours that would share a pixel are drawn as the largest of them.
 * @param {HTMLElement} box
 * @param {number[]} values
 * @param {import("./api.js").Recovery} recovery
 */
export function stems(box, values, { mse, b_hat = values, credible_sets = [], names }) {
  const deviation = (/** @type {number} */ k) => Math.sqrt(mse?.[k] ?? 0);
  const shown = thinned(values.length, (k) => Math.abs(values[k]) + deviation(k));
  const bars = shown.map((k) => [-2, 2].map((side) => [k, values[k] + side * deviation(k)]));
  const y = span([0, ...bars.flat().map((point) => point[1])]);
  const active = shown.filter((k) => b_hat[k]);
  const largest = [...active].sort((a, b) => Math.abs(values[b]) - Math.abs(values[a])).slice(0, 20);
  const labels = names ? largest.map((k) => ({ text: names[k].slice(0, 24), point: [k, values[k]] })) : [];
  const draw = axes(box, { label: "The estimate of each entry", height: 260, x: [-1, values.length], y, labels });
  const grouped = new Set(credible_sets.flatMap((set) => set.entries));
  const bands = thinned(values.length, (k) => Number(grouped.has(k))).filter((k) => grouped.has(k));
  draw("sets", bands.map((k) => y.map((end) => [k, end])));
  draw("curve", active.map((k) => [[k, 0], [k, values[k]]]));
  draw("support", active.map((k) => [[k, values[k]], [k, values[k]]]));
  if (mse) draw("bars", bars);
}

/**
 * @param {HTMLElement} box
 * @param {number[]} values
 */
export function trace(box, values) {
  const draw = axes(box, { label: "The recovered signal", height: 260, x: [-1, values.length], y: span(values) });
  draw("curve", [thinned(values.length, (k) => Math.abs(values[k])).map((k) => [k, values[k]])]);
}

/**
 * Along one side, a stem for each tone. Along more, a dot in the plane of the first two.
 * @param {HTMLElement} box
 * @param {import("./api.js").Tone[]} tones At least one.
 * @returns {string} The caption.
 */
export function spectrum(box, tones) {
  // A side of one sample has no frequency, and so no deviation.
  const [first = 0, second] = tones[0].frequency_sd.flatMap((deviation, side) => (deviation > 0 ? [side] : []));
  const isPlane = second !== undefined;
  const points = tones.map(({ frequency, amplitude }) => [frequency[first], isPlane ? frequency[second] : Math.hypot(amplitude.re, amplitude.im)]);
  const y = span([0, ...(isPlane ? [1] : points.map((point) => point[1]))]);
  const draw = axes(box, { label: "The tones", height: 260, x: [0, 1], y, whole: false });
  if (!isPlane) draw("curve", points.map((point) => [[point[0], 0], point]));
  draw("support", points.map((point) => [point, point]));
  return isPlane
    ? `The tones' frequencies along sides ${first} (across) and ${second} (up), in cycles a sample`
    : "The tones' magnitudes, by frequency in cycles a sample";
}

/**
 * A mark at each of some rows.
 * @param {HTMLElement} box
 * @param {number[]} rows In order.
 */
export function marks(box, rows) {
  const last = rows[rows.length - 1];
  const draw = axes(box, { label: "The outliers", height: 60, x: [-1, last + 1], y: null });
  draw("bars", thinned(rows.length, () => 0).map((i) => [[rows[i], 0], [rows[i], 1]]));
}

/**
 * At most 1200 places, each the largest of its run.
 * @param {number} count
 * @param {(place: number) => number} size
 * @returns {number[]}
 */
function thinned(count, size) {
  const [run, places] = [Math.ceil(count / 1200), /** @type {number[]} */ ([])];
  for (let k = 0; k < count; k++) {
    if (k % run === 0) places.push(k);
    else if (size(k) > size(places[places.length - 1])) places[places.length - 1] = k;
  }
  return places;
}

/**
 * @param {HTMLElement} box
 * @param {string} label
 * @param {number[]} values
 * @param {number[]} shape
 */
export function image(box, label, values, [height, width]) {
  const [pixels, [low, high]] = [new ImageData(width, height), span(values)];
  pixels.data.fill(255);
  values.forEach((value, k) => pixels.data.fill((255 * (value - low)) / (high - low), 4 * k, 4 * k + 3));
  const canvas = Object.assign(document.createElement("canvas"), { width, height });
  canvas.setAttribute("role", "img");
  canvas.setAttribute("aria-label", `${label}, ${height} by ${width}`);
  canvas.getContext("2d")?.putImageData(pixels, 0, 0);
  box.replaceChildren(canvas);
}
