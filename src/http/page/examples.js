// Built-in problems, made in the browser and the same at every click.

/**
 * Uniform numbers in (0, 1), by Park and Miller's generator.
 * @returns {() => number}
 */
function generator() {
  let state = 20170730;
  return () => (state = (state * 16807) % 2147483647) / 2147483647;
}

/**
 * Measures `x` through random ±1 rows, with a little noise.
 * @param {number[]} x
 * @param {number} rows
 * @param {number} noise
 * @returns {{h: number[][], y: number[]}}
 */
function measure(x, rows, noise) {
  const random = generator();
  const h = Array.from({ length: rows }, () => x.map(() => (random() < 0.5 ? -1 : 1)));
  const y = h.map((row) => row.reduce((sum, sign, k) => sum + sign * x[k], noise * (random() + random() - 1)));
  return { h, y };
}

/** @returns {object} About 25 spikes among 250 entries, from 110 measurements. */
export function spikes() {
  const random = generator();
  return measure(Array.from({ length: 250 }, () => (random() < 0.1 ? 6 * random() - 3 : 0)), 110, 1.5);
}

/** @returns {object} A house under the sun, 32×32, from half as many measurements as pixels. */
export function scene() {
  /** @type {(row: number, col: number) => number} */
  const shade = (row, col) => {
    if (Math.hypot(row - 6.5, col - 25.5) < 4) return 1;
    if (row >= 28) return 0.25;
    if (row >= 20 && col >= 10 && col < 14) return 0.1;
    if (row >= 16 && col >= 4 && col < 20) return 0.85;
    return row >= 8 && row < 16 && Math.abs(col - 11.5) < row - 6 ? 0.1 : 0.5;
  };
  const pixels = Array.from({ length: 1024 }, (_, k) => shade(k >> 5, k & 31));
  return { ...measure(pixels, 512, 0.1), basis: "haar", shape: [32, 32] };
}

/**
 * The unitary Fourier transform of a square, centred on both sides.
 * @param {{re: number[], im: number[]}} values
 * @param {number} side
 * @param {number} sign Of the exponent.
 * @returns {{re: number[], im: number[]}}
 */
function fourier(values, side, sign) {
  // Each pass transforms the rows and makes them columns.
  /** @type {(from: {re: number[], im: number[]}) => {re: number[], im: number[]}} */
  const pass = (from) => {
    const to = { re: from.re.map(() => 0), im: from.re.map(() => 0) };
    for (let frequency = 0; frequency < side; frequency++) {
      for (let col = 0; col < side; col++) {
        const angle = (sign * 2 * Math.PI * (frequency - side / 2) * (col - side / 2)) / side;
        const [cos, sin] = [Math.cos(angle) / Math.sqrt(side), Math.sin(angle) / Math.sqrt(side)];
        for (let row = 0; row < side; row++) {
          const [re, im] = [from.re[row * side + col], from.im[row * side + col]];
          to.re[frequency * side + row] += re * cos - im * sin;
          to.im[frequency * side + row] += re * sin + im * cos;
        }
      }
    }
    return to;
  };
  return pass(pass(values));
}

/**
 * A head of ellipses, 128×128, from a sixth of its k-space, with the image that zeros for the rest give.
 * @returns {{request: object, zeroFilled: number[]}}
 */
export function scan() {
  const [side, random] = [128, generator()];
  // The centre, the half axes and the shade of each. A later one covers an earlier one.
  const ellipses = [
    [0, 0, 0.9, 0.72, 1], [0.01, 0, 0.83, 0.65, 0.35], [-0.05, -0.24, 0.36, 0.13, 0.05], [-0.05, 0.24, 0.28, 0.1, 0.05],
    [-0.52, 0, 0.14, 0.2, 0.6], [0.55, -0.14, 0.05, 0.05, 0.8], [0.58, 0, 0.04, 0.03, 0.8], [0.55, 0.15, 0.06, 0.04, 0.6],
  ];
  const points = Array.from({ length: side * side }, (_, k) => [Math.floor(k / side), k % side].map((i) => (2 * i) / side - 1));
  const re = points.map(([down, across]) => {
    const covering = ellipses.filter(([a, b, high, wide]) => Math.hypot((down - a) / high, (across - b) / wide) < 1);
    return covering.pop()?.[4] ?? 0;
  });
  const whole = fourier({ re, im: re.map(() => 0) }, side, -1);
  const mask = points.map((point) => Number(random() < 0.07 + 0.02 / (point[0] ** 2 + point[1] ** 2)));
  /** @type {(part: number[]) => number[]} */
  const measured = (part) => part.map((value, k) => mask[k] * (value + 0.02 * (random() + random() - 1)));
  const y = { re: measured(whole.re), im: measured(whole.im) };
  const back = fourier(y, side, 1);
  return {
    request: { operator: "fourier", centered: true, shape: [side, side], mask, y, basis: "wavelet" },
    zeroFilled: back.re.map((value, k) => Math.hypot(value, back.im[k])),
  };
}
