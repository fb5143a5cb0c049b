// Whether a mel's values could be of the model's kind: the chief tests of `mels/plausibility.py`.

const MOST_FRAMES = 2000;
const USUAL_FLOOR = 1e-5;

/** Each frame as ln(band). A batch's padding, which is flat, becomes silence, also in `mel`. */
export function logFrames(mel, { mels, silence, analysis, config }) {
  const { slopes, intercepts, limits } = analysis;
  const curve = config.mel.log === "none" ? (x) => Math.log(Math.max(x, 1e-30)) : (x) => x;
  return Array.from({ length: mel.length / mels }, (_, t) => {
    const frame = mel.subarray(t * mels, (t + 1) * mels);
    if (frame.every((value) => value === frame[0])) {
      frame.set(silence);
      return new Float32Array(mels).fill(limits[0]);
    }
    return frame.map((value, band) => curve((value - intercepts[band]) / slopes[band]));
  });
}

/** The likely cause, if the frames are unlike any recording's in the model's kind. */
export function misfit(frames, { analysis: { limits, loudest, texture }, config: { mel } }) {
  const heard = frames.filter((own) => own.some((log) => log !== own[0])).slice(0, MOST_FRAMES);
  if (!heard.length) return null;
  const logs = heard.flatMap((own) => [...own]);
  const share = (test) => logs.filter(test).length / logs.length;
  const hides = mel.floor_added && mel.floor > USUAL_FLOOR; // As in ln(1 + x).
  const bare = (log) => (hides ? Math.log(Math.max(Math.exp(log) - mel.floor, USUAL_FLOOR)) : log);
  const levels = Float32Array.from(
    logs,
    (log, i) => (bare(log) - loudest[i % loudest.length]) / mel.power,
  );
  const mean = levels.reduce((a, b) => a + b) / levels.length;
  const [low, high] = [0.01, 0.99].map((at) => levels.sort()[Math.floor(at * levels.length)]);

  if (share((log) => log < limits[0] - 2) > 0.1 || share((log) => log > limits[1] + 0.5) > 0.01) {
    return "they may be decibels, or have another floor or scale";
  }
  if (mean > -0.35 || high > 5) {
    return "they are louder than any speech, so they may be scaled to ±4, normalised, or decibels";
  }
  const roughness = fineness(heard, limits[0]) / texture;
  if (roughness > 1.4) return "they may be of power where magnitude is needed, or ln for log10";
  if (high - low < 6 && mean > -4 && roughness < 0.6 && mel.log === "ln" && !mel.mean) {
    return "they may be log10 where ln is needed";
  }
  return null;
}

/** The median second difference along both axes; NaN where there is too little to tell. */
function fineness(frames, floor) {
  const at = (t, band) => (frames[t][band] > floor + 0.1 ? frames[t][band] : NaN);
  const bend = (t, band) => at(t, band) - 2 * at(t, band + 1) + at(t, band + 2);
  const sizes = [];
  for (let t = 2; t < frames.length; t++) {
    for (let band = 0; band < frames[0].length - 2; band++) {
      sizes.push(Math.abs(bend(t - 2, band) - 2 * bend(t - 1, band) + bend(t, band)));
    }
  }
  const known = Float32Array.from(sizes.filter(Number.isFinite)).sort();
  return known.length < 1000 ? NaN : known[known.length >> 1];
}
