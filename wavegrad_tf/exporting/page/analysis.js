// The mel of a recording, by the window, filters and compression in `wavegrad_tf.json`.

/** Mono audio at the model's rate, to its mel: frame after frame. */
export function analyse(audio, { hop, mels, analysis, config: { mel: config } }) {
  const { window, lead, filters, limits, slopes, intercepts } = analysis;
  const frames = Math.floor((audio.length - analysis.shortest) / hop) + 1;
  if (frames < 1 || !audio.length) throw new Error("the recording is shorter than one frame");

  const last = audio.length - 1;
  const sample = (place) => {
    if (config.padding === "zeros" && (place < 0 || place > last)) return 0;
    const i = last - Math.abs((Math.abs(place) % Math.max(2 * last, 1)) - last); // Mirrored.
    return audio[i] - config.preemphasis * (audio[i - 1] ?? 0);
  };
  const powers = powerSpectrum(config.fft);
  const [mel, frame] = [new Float32Array(frames * mels), new Float64Array(config.fft)];
  for (let t = 0; t < frames; t++) {
    const start = t * hop - lead;
    const own = config.framing === "kaldi" ? audio.subarray(start, start + window.length) : [];
    const mean = ((1 - config.preemphasis) * own.reduce((a, b) => a + b, 0)) / window.length;
    window.forEach((weight, i) => (frame[i] = weight * (sample(start + i) - mean)));
    const spectrum = powers(frame).map((p) => (p + config.power_epsilon) ** (config.power / 2));
    filters.forEach(([first, weights], band) => {
      const energy = weights.reduce((sum, weight, i) => sum + weight * spectrum[first + i], 0);
      const log = config.floor || energy ? Math.log(energy + config.floor * config.floor_added) : 0;
      mel[t * mels + band] = Math.min(Math.max(log, limits[0]), limits[1]);
    });
  }
  const least = mel.reduce((a, b) => Math.max(a, b)) - analysis.top_range;
  const curve = config.log === "none" ? Math.exp : (log) => log;
  return mel.map((log, i) => slopes[i % mels] * curve(Math.max(log, least)) + intercepts[i % mels]);
}

/** A function from a frame to its half spectrum of powers: Stockham's FFT, for any size. */
export function powerSpectrum(size) {
  const turn = (wave) =>
    Float64Array.from({ length: size }, (_, i) => wave((-2 * Math.PI * i) / size));
  const [cos, sin] = [turn(Math.cos), turn(Math.sin)];
  let [re, im, nextRe, nextIm] = Array.from({ length: 4 }, () => new Float64Array(size));

  return (frame) => {
    re.set(frame);
    im.fill(0);
    // Each pass joins `radix` transforms of `done` points into one.
    for (let done = 1, radix = 2; done < size; done *= radix) {
      while ((size / done) % radix) radix++;
      const stride = size / done / radix;
      for (let k = 0; k < done * radix; k++) {
        for (let s = 0; s < stride; s++) {
          let [a, b] = [0, 0];
          for (let r = 0; r < radix; r++) {
            const from = ((k % done) * radix + r) * stride + s;
            const angle = (k * r * stride) % size;
            a += re[from] * cos[angle] - im[from] * sin[angle];
            b += re[from] * sin[angle] + im[from] * cos[angle];
          }
          nextRe[k * stride + s] = a;
          nextIm[k * stride + s] = b;
        }
      }
      [re, im, nextRe, nextIm] = [nextRe, nextIm, re, im];
    }
    return re.slice(0, size / 2 + 1).map((value, k) => value ** 2 + im[k] ** 2);
  };
}
