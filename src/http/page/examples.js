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
