// Which axis of a mel is time: the twin of `core/mel/orientation.py`, which gives the reasons.

import { evenness, ripple } from "./harmonics.js";
import {
  across,
  deviation,
  dot,
  down,
  each,
  isFlat,
  least,
  mean,
  most,
  rowsOf,
  sum,
  turned,
} from "./numbers.js";

const [SURE, LIKELY, LEAST_BANDS, USUAL_BANDS, FLOOR_SHARE] = [6, 3, 40, 80, 0.08];

/** `mel` frame after frame, where its number of frames could as well be that of its bands. */
export function upright(mel, { mels, analysis: { rivals, weights }, config }) {
  const count = mel.length / mels;
  if (!rivals[count] || isFlat(mel)) return mel;
  const [rows, own, other] = [rowsOf(mel, mels), rivals[mels], rivals[count]];
  const columns = turned(rows);
  if (count === mels && columns.flat().every((x, i) => x === mel[i])) return mel;

  let odds = 2 * SURE * (isPlainlyFrames(rows, own) - isPlainlyFrames(columns, other));
  if (!odds && mels >= LEAST_BANDS) odds = dot(contrast(rows, own, other, config.mel), weights);
  if (odds >= SURE) return mel;
  if (count === mels) {
    if (odds <= -SURE) return Float32Array.from(columns.flat());
    throw new Error("it is square, and its values do not show which axis is time; cut a frame off");
  }
  if (odds > -LIKELY && (count !== USUAL_BANDS || mels < LEAST_BANDS)) return mel;
  throw new Error(
    `it ${odds > -LIKELY ? "may be" : "is"} ${mels} frames of ${count} bands by its values, and ` +
      `this model takes ${mels} bands. If it does have ${mels} bands, cut a frame off`,
  );
}

function isPlainlyFrames(rows, { silence }) {
  const isPadded = least(rows.flat()) < 0 && rows.at(-1).every((x) => x === 0);
  return isPadded || rows.every((row) => row.every((x, i) => Math.abs(x - silence[i]) < 1e-3));
}

function contrast(rows, own, other, config) {
  const [flatRows, flatColumns] = [rows.map(isFlat), turned(rows).map(isFlat)];
  const live = rows.map((row, t) => row.map((x, i) => (flatRows[t] || flatColumns[i] ? NaN : x)));
  const known = live.flat().filter(Number.isFinite);
  if (!known.length) return [];
  const [low, high] = [least(known), most(known)];
  const curve = config.log === "none" && low >= 0 ? (x) => Math.log(x + config.floor) : (x) => x;
  const floor = curve(low) + FLOOR_SHARE * (curve(high) - curve(low));
  const raised = each(live, (x) => (curve(x) > floor ? curve(x) - floor : 0));
  const heard = mean(raised.flat().map((x) => x > 0));
  const spread = deviation(raised.flat()) + 1e-9;
  const mel = each(raised, (x) => x / spread);
  const against = signs(turned(mel), other.bands);
  return signs(mel, own.bands).map(
    (sign, i) => Math.min(Math.max(sign - against[i], -1.5), 1.5) * heard,
  );
}

function signs(mel, bands) {
  const [heard, rises] = [each(mel, (x) => (x > 0 ? x : NaN)), down(mel, 2).flat()];
  const size = (differences, ...shares) => {
    const [low, high] = shares.map((share) => Math.floor(share * mel[0].length));
    const part = differences.flatMap((row) => row.slice(low, high)).filter(Number.isFinite);
    return Math.log((sum(part.map(Math.abs)) + 2) / (part.length + 20));
  };
  const moment = (power) => mean(rises.map((x) => x ** power));
  return [
    evenness(ripple(mel, bands[0].length), bands),
    moment(3) / (moment(2) ** 1.5 + 1e-9) / 2,
    size(across(across(heard)), 0, 0.1),
    size(across(down(heard, 4)), 0, 0.1),
    size(across(heard, 4), 0.3, 0.6),
    size(across(heard, 4), 0.6, 1),
    ...[1, 4, 16].map((lag) => size(down(heard, lag), 0.6, 1)),
  ];
}
