// How evenly a voice's harmonics are spaced: the twin of `core/mel/harmonics.py`.

import { dot, mean, most, range, sum } from "./numbers.js";

const PITCHES_HZ = range(320).map((i) => 70 * (520 / 70) ** (i / 319));
const [MOST_FRAMES, LOUD_SHARE, SMOOTHING_BANDS] = [100, 0.4, 2];

/** The fine structure of the lowest `count` bands in the loud frames. */
export function ripple(frames, count) {
  const low = frames.map((frame) => frame.slice(0, count)).map((own) => [mean(own), own]);
  low.sort(([a], [b]) => a - b);
  const loud = low.slice(-Math.max(Math.round(LOUD_SHARE * low.length), 1));
  const stride = Math.ceil(loud.length / MOST_FRAMES);
  return sharpened(loud.filter((_, i) => i % stride === 0).map(([, own]) => own));
}

/** How like the harmonics of some pitch a `ripple` is, in bands of these peaks and widths. */
export function evenness(fine, [peaks, widths]) {
  const comb = (pitch) =>
    peaks.map(
      (peak, i) =>
        Math.cos(2 * Math.PI * Math.max(peak / pitch, 0.5)) *
        Math.exp(-4 * (widths[i] / pitch) ** 2),
    );
  const combs = sharpened(PITCHES_HZ.map(comb));
  return mean(fine.map((frame) => most(combs.map((own) => dot(frame, own)))));
}

/** Each row less its blur, at a length of 1. */
function sharpened(rows) {
  const bands = range(rows[0].length);
  const blurs = bands.map((i) =>
    bands.map((j) => Math.exp(-0.5 * ((i - j) / SMOOTHING_BANDS) ** 2)),
  );
  const areas = blurs.map(sum);
  return rows.map((row) => {
    const fine = row.map((x, i) => x - dot(row, blurs[i]) / areas[i]);
    const length = Math.hypot(...fine) + 1e-9;
    return fine.map((x) => x / length);
  });
}
