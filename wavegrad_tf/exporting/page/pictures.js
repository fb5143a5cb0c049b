// Spectrograms on a canvas.

import { powerSpectrum } from "./analysis.js";

const COLOURS = [
  [12, 8, 38],
  [100, 26, 128],
  [222, 73, 104],
  [254, 190, 130],
  [252, 253, 200],
];
const TOP_HZ = 2000;
const RANGE = 14; // In ln(power): 60 dB.

/** `frames` are arrays of ln(band). */
export function drawMel(canvas, frames) {
  const width = Math.min(frames.length, 4000);
  const shown = Array.from(
    { length: width },
    (_, x) => frames[Math.floor((x * frames.length) / width)],
  );
  paint(canvas, shown, Math.min(...shown.map((own) => Math.min(...own))));
}

/** The lowest part of the band, where the harmonics show. */
export function drawAudio(canvas, audio, rate) {
  const size = 2 ** Math.round(Math.log2(rate / 25));
  const [powers, bins] = [powerSpectrum(size), Math.min((TOP_HZ * size) / rate, size / 2)];
  const frames = [];
  for (let first = 0; first < audio.length; first += size / 8) {
    const frame = Float64Array.from(
      { length: size },
      (_, i) => (audio[first + i - size / 2] ?? 0) * Math.sin((Math.PI * i) / size) ** 2,
    );
    frames.push(
      powers(frame)
        .slice(0, bins)
        .map((power) => Math.log(power + 1e-10)),
    );
  }
  paint(canvas, frames, highest(frames) - RANGE);
}

const highest = (frames) => Math.max(...frames.map((own) => Math.max(...own)));

function paint(canvas, frames, low) {
  const [width, height, high] = [frames.length, frames[0].length, highest(frames)];
  const picture = new ImageData(width, height);
  frames.forEach((frame, x) =>
    frame.forEach((value, band) => {
      const place = (Math.max(value - low, 0) / (high - low + 1e-6)) * (COLOURS.length - 1.001);
      const [from, to] = COLOURS.slice(Math.floor(place));
      const colour = from.map((own, c) => own + (place % 1) * (to[c] - own));
      picture.data.set([...colour, 255], 4 * ((height - 1 - band) * width + x));
    }),
  );
  Object.assign(canvas, { width, height }).getContext("2d").putImageData(picture, 0, 0);
}
