// The page: a file in, its spectrogram, its sound and the speed out.

import { readMel } from "./arrays.js";
import { Vocoder } from "./wavegrad.js";

const MOST_MINUTES = 10;
const MOST_BYTES = 250e6;
const COLOURS = [
  [12, 8, 38],
  [100, 26, 128],
  [222, 73, 104],
  [254, 190, 130],
  [252, 253, 200],
];

const $ = (id) => document.getElementById(id);
const loading = Vocoder.load();
let context, current, shownMel;

function say(message, isError = false) {
  $("status").textContent = message;
  $("status").classList.toggle("error", isError);
}

/** Runs `job` in place of whatever was playing, and shows its failure. */
async function instead(job, subject) {
  current?.abort();
  const { signal } = (current = new AbortController());
  try {
    const vocoder = await loading;
    context ??= new AudioContext({ sampleRate: vocoder.settings.sample_rate });
    context.resume();
    await job(vocoder, signal);
  } catch (error) {
    if (!signal.aborted) say(`${subject}: ${error.message}`, true);
  }
}

function open(file) {
  if (!file) return;
  $("result").hidden = true;
  instead(async (vocoder, signal) => {
    say(`Reading ${file.name}…`);
    const mel = await melOf(file, vocoder);
    signal.throwIfAborted();
    $("name").textContent = file.name;
    draw((shownMel = mel), vocoder.settings);
    await speak(vocoder, signal);
  }, file.name);
}

async function melOf(file, vocoder) {
  const { mels, hop, sample_rate } = vocoder.settings;
  const check = (samples) => {
    if (samples > MOST_MINUTES * 60 * sample_rate)
      throw new Error(`it is over ${MOST_MINUTES} minutes`);
  };
  if (file.size > MOST_BYTES) throw new Error(`it is over ${MOST_BYTES / 1e6} MB`);
  const buffer = await file.arrayBuffer();
  const mel = readMel(buffer, mels);
  if (mel) {
    check((mel.length / mels) * hop);
    return mel;
  }
  const recording = await context.decodeAudioData(buffer).catch(() => {
    throw new Error("it is neither a mel (.npy, .pt) nor a recording that this browser reads");
  });
  check(recording.length);
  const mono = new Float32Array(recording.length);
  for (let channel = 0; channel < recording.numberOfChannels; channel++) {
    recording
      .getChannelData(channel)
      .forEach((x, i) => (mono[i] += x / recording.numberOfChannels));
  }
  return vocoder.analyse(mono);
}

async function speak(vocoder, signal) {
  say("Speaking…");
  $("speed").textContent = "";
  $("result").hidden = false;
  const { audio, rtf, firstAudioMs } = await vocoder.play(shownMel, context, signal);
  $("speed").textContent =
    `${(audio.length / context.sampleRate).toFixed(1)} s of audio, made at ${(1 / rtf).toFixed(1)} ` +
    `times real time. The first sound was ready after ${Math.round(firstAudioMs)} ms.`;
  const clipped = audio.filter((x) => Math.abs(x) > 0.999).length / audio.length;
  if (clipped > 0.02) say("The audio clips, so this is probably another kind of mel.", true);
  else say("Done.");
}

function draw(mel, { mels, silence }) {
  const frames = mel.length / mels;
  const [canvas, width] = [$("spectrogram"), Math.min(frames, 4000)];
  Object.assign(canvas, { width, height: mels });
  const shown = Float32Array.from({ length: width * mels }, (_, i) => {
    const first = Math.floor(((i % width) * frames) / width) * mels;
    const band = mels - 1 - Math.floor(i / width);
    const isPadding = !mel[first] && !mel[first + band];
    return isPadding ? silence[band] : mel[first + band];
  });
  const [low, high] = [Math.min, Math.max].map((pick) => shown.reduce((a, b) => pick(a, b)));
  const picture = new ImageData(width, mels);
  shown.forEach((value, i) => {
    const place = ((value - low) / (high - low + 1e-6)) * (COLOURS.length - 1.001);
    const [from, to] = COLOURS.slice(Math.floor(place));
    picture.data.set([...from.map((own, c) => own + (place % 1) * (to[c] - own)), 255], 4 * i);
  });
  canvas.getContext("2d").putImageData(picture, 0, 0);
}

$("file").onchange = ({ target }) => {
  open(target.files[0]);
  target.value = ""; // So that the same file may be chosen again.
};
$("again").onclick = () => instead(speak, $("name").textContent);
$("stop").onclick = () => (current.abort(), say("Stopped."));
document.ondragover = (event) => event.preventDefault();
document.ondrop = (event) => (event.preventDefault(), open(event.dataTransfer.files[0]));

loading.then(
  ({ settings: { convention, mels, sample_rate } }) => {
    const kind = convention ? ` (${convention})` : "";
    $("model").textContent =
      `It takes mels of ${mels} bands${kind}, and speaks at ${sample_rate} Hz.`;
    if (!current) say("Ready.");
  },
  (error) => say(`The model did not load: ${error.message}`, true),
);
