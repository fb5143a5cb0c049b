// The page: a file in; its spectrogram, its sound, the speed and the iterations out.

import { readMel } from "./arrays.js";
import { mean, most } from "./numbers.js";
import { upright } from "./orientation.js";
import { drawAudio, drawMel } from "./pictures.js";
import { judge, logFrames } from "./plausibility.js";
import { Vocoder } from "./wavegrad.js";

const MOST_MINUTES = 10;
const MOST_BYTES = 250e6;
const ADVICE = "For another kind, export the page with --mel.";

const $ = (id) => document.getElementById(id);
const loading = Vocoder.load();
let context, current;
// A clip has its `name`, `mel`, `frames`, any `original` or `doubt`, and the `result` once that is
// made. Until then it may have `work`, which only Stop and the next good file end.
let clip, earlier; // A doubted mel keeps the clip before it, which can still be saved.

function say(message, isError = false) {
  // A screen reader would read the same words again.
  if ($("status").textContent !== message) $("status").textContent = message;
  $("status").classList.toggle("error", isError);
}

function offerStop() {
  $("stop").disabled = !(current || clip?.work || earlier?.work);
}

/** Runs `job` in place of whatever was playing, and shows its failure. */
async function instead(job, subject = clip.name) {
  current?.abort();
  const { signal } = (current = new AbortController());
  const began = performance.now();
  const vocoder = await loading.catch(() => null); // Its failure is on the screen already.
  if (!vocoder || signal.aborted) return;
  try {
    offerStop();
    context ??= new AudioContext({ sampleRate: vocoder.settings.sample_rate });
    context.resume();
    await job(vocoder, signal, began);
  } catch (error) {
    if (!signal.aborted) say(`${subject}: ${error.message}`, true);
  }
  if (!signal.aborted) current = null;
  offerStop();
}

/** `fetchFile` gives a `Blob`. If that is of no use, the last clip stays. */
function open(name, fetchFile, note = "") {
  $("note").textContent = note;
  instead(async (vocoder, signal, began) => {
    say(`Reading ${name}…`);
    const { mel, original } = await read(await fetchFile(), vocoder, signal);
    signal.throwIfAborted();
    const doubt = original ? null : judge(mel, vocoder.settings);
    const before = [clip, earlier].filter((own) => own?.result || own?.work);
    clip = { name, mel, original, doubt, frames: logFrames(mel, vocoder.settings) };
    earlier = clip.doubt ? before.shift() : undefined;
    for (const own of before) own.work?.stop();
    show(vocoder.settings);
    if (clip.doubt) throw new Error("it may be loud noise, so it is played only on request");
    await speak(vocoder, signal, began);
  }, name);
}

function show({ mels, hop, sample_rate, figure_frames }) {
  drawMel($("spectrogram"), clip.frames);
  $("name").textContent = clip.name;
  $("doubt").textContent =
    clip.doubt && `Its values are unlike this model's mels: ${clip.doubt}. ${ADVICE}`;
  $("caption").textContent =
    `The mel: ${((clip.frames.length * hop) / sample_rate).toFixed(1)} s across, and ${mels} ` +
    "bands from low pitches upwards. Brighter is louder.";
  $("again").textContent = clip.doubt ? "Play it anyway" : "Play the result";
  $("earlier").textContent = earlier && `Save the result of ${earlier.name}`;
  $("speed").textContent = $("steps").textContent = $("legend").textContent = "";
  const shown = { result: true, figure: figure_frames, earlier };
  for (const id of ["doubt", "original"]) shown[id] = clip[id];
  for (const [id, isShown] of Object.entries(shown)) $(id).hidden = !isShown;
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
    return { mel: upright(mel, vocoder.settings) };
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

/** Makes the result of `own`. It is heard until `heard` aborts, or never if there is none. */
function make(vocoder, own, heard, began) {
  const [stopper, volume] = [new AbortController(), new GainNode(context, { gain: heard ? 1 : 0 })];
  const seconds = (own.frames.length * vocoder.settings.hop) / context.sampleRate;
  const tell = (text) => own === clip && ($("speed").textContent = text);
  const isHeard = () => heard && !heard.aborted;
  const onProgress = (made, wait) => {
    tell(`${made.toFixed(0)} of ${seconds.toFixed(0)} s are made.`);
    if (!isHeard()) return;
    const soon = `The sound begins in about ${Math.ceil(wait)} s, so that it will have no gaps…`;
    say(wait > 0.5 ? soon : "Speaking…");
  };
  const finish = async () => {
    const before = performance.now() - began;
    const made = await vocoder.play(own.mel, volume, stopper.signal, onProgress);
    own.result = made.audio;
    const first = `The first sound came after ${Math.round(before + made.firstAudioMs)} ms.`;
    const pace = `${seconds.toFixed(1)} s of audio, made at ${(1 / made.rtf).toFixed(1)} times real time.`;
    tell(isHeard() ? `${pace} ${first}` : pace);
    if (!isHeard()) stopper.abort();
    return made;
  };
  volume.connect(context.destination);
  heard?.addEventListener("abort", () => (own.result ? stopper.abort() : (volume.gain.value = 0)));
  own.work?.stop();
  const work = (own.work = { stop: () => stopper.abort() });
  work.done = finish().finally(() => {
    if (own.work === work) own.work = null;
    offerStop();
  });
  return work.done;
}

async function speak(vocoder, signal, began) {
  if (clip.result) return replay(clip.result, "the result", signal);
  say("Speaking…");
  await (
    await make(vocoder, clip, signal, began)
  ).ended;
  say("Done.");
}

/** Waits for the result, and has it made if nothing is making it. */
async function save(own) {
  if (!own.result && !own.work) {
    instead(async (vocoder, signal) => {
      say("Making the result…");
      await make(vocoder, own);
      if (!signal.aborted) say("Done.");
    }, own.name);
    await new Promise((resolve) => setTimeout(resolve)); // By when that has begun.
  }
  if (own.isWanted) return;
  own.isWanted = true;
  $("note").textContent = own.result ? "" : "It will be saved as soon as it is made.";
  const failed = (error) =>
    error.name === "AbortError" || say(`${own.name}: ${error.message}`, true);
  while (own.work) await own.work.done.catch(failed);
  [own.isWanted, $("note").textContent] = [false, ""];
  if (!own.result) return;
  const link = document.createElement("a");
  link.href = URL.createObjectURL(wav(own.result, context.sampleRate));
  link.download = `${own.name.replace(/\.\w+$/, "")}-wavegrad.wav`;
  link.click();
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
  const { figure_frames, hop, mels, sample_rate } = vocoder.settings;
  const first = loudestPart(clip.frames, figure_frames);
  const steps = await vocoder.steps(clip.mel.subarray(first * mels), signal);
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
  const [from, to] = [0, steps[0].length].map((n) => ((first * hop + n) / sample_rate).toFixed(1));
  $("legend").textContent =
    `From ${from} to ${to} s. Time runs across, and pitch upwards to 2 kHz.`;
  say("Done.");
}

/** The first of the `count` frames in a row that are loudest where a voice is. */
function loudestPart(frames, count) {
  const totals = [0];
  for (const frame of frames) totals.push(totals.at(-1) + mean(frame.slice(0, frame.length / 2)));
  const parts = totals.slice(count).map((total, first) => total - totals[first]);
  return Math.max(parts.indexOf(most(parts)), 0);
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
  const names = others.map((own) => own.name).join(", ");
  open(file.name, async () => file, names && `One file at a time: ${names} is left out.`);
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
$("save").onclick = () => save(clip);
$("earlier").onclick = () => save(earlier);
$("stop").onclick = () => {
  current?.abort();
  current = null;
  for (const own of [clip, earlier]) own?.work?.stop();
  offerStop();
  say("Stopped.");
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
