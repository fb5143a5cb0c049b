// The page: a file in; its spectrogram, its sound, the speed and the iterations out.

import { readMel } from "./arrays.js";
import { drawAudio, drawMel } from "./pictures.js";
import { logFrames, misfit } from "./plausibility.js";
import { Vocoder } from "./wavegrad.js";

const MOST_MINUTES = 10;
const MOST_BYTES = 250e6;

const $ = (id) => document.getElementById(id);
const loading = Vocoder.load();
let context, current;
let clip; // Its `name`, its `mel`, any `original`, and the `result` once that is made.

function say(message, isError = false) {
  $("status").textContent = message;
  $("status").classList.toggle("error", isError);
}

function note(message) {
  $("note").textContent = `${$("note").textContent} ${message}`.trim();
  $("note").hidden = false;
}

/** Runs `job` in place of whatever was playing, and shows its failure. */
async function instead(job, subject = clip.name) {
  current?.abort();
  const { signal } = (current = new AbortController());
  const vocoder = await loading.catch(() => null); // Its failure is on the screen already.
  if (!vocoder) return;
  try {
    $("stop").hidden = false;
    context ??= new AudioContext({ sampleRate: vocoder.settings.sample_rate });
    context.resume();
    await job(vocoder, signal);
  } catch (error) {
    if (!signal.aborted) say(`${subject}: ${error.message}`, true);
  }
  if (!signal.aborted) $("stop").hidden = true;
}

/** `fetchFile` gives a `Blob`. */
function open(name, fetchFile) {
  $("result").hidden = $("note").hidden = $("legend").hidden = true;
  $("note").textContent = $("speed").textContent = $("steps").textContent = "";
  instead(async (vocoder, signal) => {
    say(`Reading ${name}…`);
    const { mels, hop, sample_rate, figure_frames } = vocoder.settings;
    const own = { name, ...(await read(await fetchFile(), vocoder, signal)) };
    signal.throwIfAborted();
    clip = own;
    const frames = logFrames(clip.mel, vocoder.settings);
    if (frames.length === mels && !clip.original)
      note("It is square, and is read as [frames, bands].");
    drawMel($("spectrogram"), frames);
    $("name").textContent = name;
    $("caption").textContent =
      `The mel: ${((frames.length * hop) / sample_rate).toFixed(1)} s across, and ${mels} bands ` +
      "from low pitches upwards. Brighter is louder.";
    $("original").hidden = !clip.original;
    $("figure").hidden = !figure_frames;
    [$("result").hidden, $("save").disabled] = [false, true];
    const doubt = !clip.original && misfit(frames, vocoder.settings);
    $("again").textContent = doubt ? "Play it anyway" : "Play the result";
    if (doubt)
      throw new Error(`its values are unlike this model's mels: ${doubt}. It may be loud noise`);
    await speak(vocoder, signal);
  }, name);
}

async function read(file, vocoder, signal) {
  const { mels, hop, sample_rate, convention } = vocoder.settings;
  const check = (samples) => {
    if (samples > MOST_MINUTES * 60 * sample_rate)
      throw new Error(`it is over ${MOST_MINUTES} minutes`);
  };
  if (file.size > MOST_BYTES) throw new Error(`it is over ${MOST_BYTES / 1e6} MB`);
  const buffer = await file.arrayBuffer();
  const mel = readMel(buffer, mels, convention);
  if (mel) {
    check((mel.length / mels) * hop);
    return { mel };
  }
  const recording = await context.decodeAudioData(buffer).catch(() => {
    throw new Error("it is neither a mel (.npy, .pt) nor a recording that this browser reads");
  });
  check(recording.length);
  const original = new Float32Array(recording.length);
  for (let channel = 0; channel < recording.numberOfChannels; channel++) {
    recording
      .getChannelData(channel)
      .forEach((x, i) => (original[i] += x / recording.numberOfChannels));
  }
  return { original, mel: await vocoder.analyse(original, signal) };
}

async function speak(vocoder, signal) {
  if (clip.result) return replay(clip.result, "the result", signal);
  say("Speaking…");
  const { audio, rtf, firstAudioMs, ended } = await vocoder.play(clip.mel, context, signal);
  signal.throwIfAborted();
  [clip.result, $("save").disabled] = [audio, false];
  $("speed").textContent =
    `${(audio.length / context.sampleRate).toFixed(1)} s of audio, made at ${(1 / rtf).toFixed(1)} ` +
    `times real time. The first sound was ready after ${Math.round(firstAudioMs)} ms.`;
  await ended;
  if (!signal.aborted) say("Done.");
}

async function replay(audio, what, signal) {
  say(`Playing ${what}…`);
  const buffer = context.createBuffer(1, audio.length, context.sampleRate);
  buffer.copyToChannel(audio, 0);
  const source = new AudioBufferSourceNode(context, { buffer });
  source.connect(context.destination);
  signal.addEventListener("abort", () => source.stop());
  await new Promise((resolve) => ((source.onended = resolve), source.start()));
  if (!signal.aborted) say("Done.");
}

async function unfold(vocoder, signal) {
  say("Working through the iterations…");
  const steps = await vocoder.steps(clip.mel);
  signal.throwIfAborted();
  $("steps").replaceChildren();
  steps.forEach((audio, n) => {
    const [button, canvas] = ["button", "canvas"].map((tag) => document.createElement(tag));
    const what = n ? `iteration ${n}` : "the noise";
    button.textContent = `▶ ${n ? `Iteration ${n}` : "Noise"}`;
    button.onclick = () => instead((_, own) => replay(audio, what, own));
    Object.assign(canvas, { role: "img", ariaLabel: `The spectrogram of ${what}` });
    drawAudio(canvas, audio, context.sampleRate);
    $("steps").append(button, canvas);
  });
  $("legend").hidden = false;
  say("Done.");
}

/** Mono audio as a 16-bit WAV file. */
function wav(audio, rate) {
  const word = (text) => new Uint32Array(new TextEncoder().encode(text).buffer)[0];
  const [size, mono, sixteenBits] = [2 * audio.length, 0x10001, 0x100002];
  const format = [word("fmt "), 16, mono, rate, 2 * rate, sixteenBits];
  const header = [word("RIFF"), size + 36, word("WAVE"), ...format, word("data"), size];
  const samples = Int16Array.from(audio, (x) => Math.round(32767 * x));
  return new Blob([Uint32Array.from(header), samples], { type: "audio/wav" });
}

function take([file, ...others]) {
  if (!file) return;
  open(file.name, async () => file);
  if (others.length)
    note(`One file at a time: ${others.map((own) => own.name).join(", ")} is left out.`);
}

$("example").onclick = () =>
  open("The example", async () => {
    const response = await fetch("example.flac");
    if (!response.ok) throw new Error("example.flac is missing");
    return response.blob();
  });
$("file").onchange = ({ target }) => {
  take([...target.files]);
  target.value = ""; // So that the same file may be chosen again.
};
$("again").onclick = () => instead(speak);
$("original").onclick = () => instead((_, signal) => replay(clip.original, "the original", signal));
$("unfold").onclick = () => instead(unfold);
$("stop").onclick = () => (current.abort(), ($("stop").hidden = true), say("Stopped."));
$("save").onclick = () => {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(wav(clip.result, context.sampleRate));
  link.download = `${clip.name.replace(/\.\w+$/, "")}-wavegrad.wav`;
  link.click();
};
document.ondragover = (event) => event.preventDefault();
document.ondrop = (event) => (event.preventDefault(), take([...event.dataTransfer.files]));

loading.then(
  ({ settings: { convention, mels, sample_rate } }) => {
    const kind = convention ? ` (${convention})` : "";
    $("model").textContent =
      `It takes mels of ${mels} bands${kind}, and speaks at ${sample_rate} Hz.`;
    if (!current) say("Ready.");
  },
  (error) => say(`The model did not load: ${error.message}`, true),
);
