// The little of NumPy that judging a mel takes. A matrix is an array of rows, which are arrays.

export const range = (count) => Array.from({ length: Math.max(count, 0) }, (_, i) => i);
export const sum = (values) => values.reduce((a, b) => a + b, 0);
export const mean = (values) => sum(values) / values.length;
export const least = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
export const most = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);
export const dot = (a, b) => a.reduce((total, x, i) => total + x * b[i], 0);
export const turned = (rows) => rows[0].map((_, i) => rows.map((row) => row[i]));
export const each = (rows, change) => rows.map((row) => row.map(change));
export const isFlat = (values) => values.every((x) => x === values[0]);

export function deviation(values) {
  const centre = mean(values);
  return Math.sqrt(mean(values.map((x) => (x - centre) ** 2)));
}

export function percentile(values, percent) {
  const [sorted, place] = [Float64Array.from(values).sort(), ((values.length - 1) * percent) / 100];
  const [below, above] = [sorted[Math.floor(place)], sorted[Math.ceil(place)]];
  return below + (place % 1) * (above - below);
}

/** The differences between rows that lie `lag` apart, and between such columns. */
export const down = (rows, lag = 1) =>
  rows.slice(lag).map((row, t) => row.map((x, i) => x - rows[t][i]));
export const across = (rows, lag = 1) =>
  rows.map((row) => row.slice(lag).map((x, i) => x - row[i]));

/** Where part `n` of `parts` begins, when the longer ones come first. */
export const splitAt = (length, parts, n) =>
  n * Math.floor(length / parts) + Math.min(n, length % parts);

/** A `Float32Array`, frame after frame, as a matrix. */
export const rowsOf = (mel, mels) =>
  range(mel.length / mels).map((t) => Array.from(mel.subarray(t * mels, (t + 1) * mels)));
