// Mel spectrograms in, speech out. The model runs in a worker, so the page stays responsive.

import { blocks, checked, joined } from "./chunks.js";
import { Feed, Player } from "./playing.js";

/**
 * @typedef {object} Settings What the model takes and gives.
 * @property {number} sample_rate
 * @property {number} hop Samples for each frame.
 * @property {number} mels Bands in each frame.
 * @property {string | null} convention The kind of mel, if it has a name.
 * @property {number} figure_frames The frames that `steps` takes; 0 if the model has none.
 * @property {{block_frames: number, delay_frames: number, state_size: number}} stream
 */

/**
 * @typedef {Float32Array | Iterable<Float32Array> | AsyncIterable<Float32Array>} Mel
 * Frame after frame, `mels` values each: all at once, or in chunks of any number of frames.
 */

/**
 * @typedef {object} Playback
 * @property {Float32Array} audio All that was played.
 * @property {number} firstAudioMs From the call until the sound began, with any wait.
 * @property {number} rtf Seconds of the worker for each second of audio.
 * @property {Promise<void>} ended Resolves when the last block has been heard; an abort rejects it.
 */

const FORMATS = [1, 2];

export class Vocoder {
  #worker;
  /** @type {Map<number, {resolve: (value: any) => void, reject: (error: Error) => void}>} */
  #waiting = new Map();
  #calls = 0;
  /** @type {Set<Vocoder>} Each has a worker for one long job, which so holds up no speech. */
  #helpers = new Set();
  #figure = "";
  #runtime = "";
  /** @type {Error | undefined} */
  #failure;

  /**
   * Use `Vocoder.load`.
   * @param {Settings} settings
   * @private
   */
  constructor(settings) {
    /** @readonly */
    this.settings = settings;
    this.#worker = new Worker(new URL("worker.js", import.meta.url));
    this.#worker.onmessage = ({ data: { id, error, result } }) => {
      const call = this.#waiting.get(id);
      this.#waiting.delete(id);
      if (error) call?.reject(new Error(error));
      else call?.resolve(result);
    };
    this.#worker.onerror = (event) => this.#fail(event.message || "worker.js did not load");
  }

  /**
   * @param {string | URL} [folder] That of `wavegrad-tf export web`; by default, this module's.
   * @param {string | URL} [runtime] The folder with LiteRT's `core` and `wasm-utils`, if it moved.
   * Either may be relative to the calling page.
   * @returns {Promise<Vocoder>}
   */
  static async load(folder = new URL(".", import.meta.url), runtime = undefined) {
    const page = globalThis.document?.baseURI ?? location.href;
    const base = asFolder(folder, page);
    const response = await fetch(new URL("wavegrad_tf.json", base));
    if (!response.ok) throw new Error(`${response.url}: ${response.status}`);
    const settings = await response.json().catch(() => {
      throw new Error(`${response.url} is damaged`);
    });
    if (!FORMATS.includes(settings.version)) {
      throw new Error(`the model has format ${settings.version}; get the module that came with it`);
    }
    const vocoder = new Vocoder(settings);
    vocoder.#figure = new URL("figure.tflite", base).href;
    vocoder.#runtime = (runtime ? asFolder(runtime, page) : asFolder(settings.runtime, base)).href;
    try {
      await vocoder.#call("load", settings, new URL("model.tflite", base).href, vocoder.#runtime);
    } catch (error) {
      vocoder.close();
      throw error;
    }
    return vocoder;
  }

  /**
   * Yields the audio, `hop` samples for each frame, in blocks as soon as they can be made.
   * @param {Mel} mel
   * @returns {AsyncGenerator<Float32Array>}
   */
  stream(mel) {
    return this.#speak(checked(mel, this.settings.mels), []);
  }

  /**
   * Plays the audio while it is being made, from the moment at which no gap will follow.
   * Resolves once the last block is queued.
   * @param {Mel} mel
   * @param {BaseAudioContext | AudioNode} output At the model's rate, or blocks join with clicks.
   * @param {AbortSignal} [signal] Stops the sound and the work.
   * @param {(made: number, wait: number) => void} [onProgress] Is told the seconds of audio that
   * are made, and those until it will sound.
   * @returns {Promise<Playback>}
   */
  async play(mel, output, signal = undefined, onProgress = undefined) {
    const { mels, sample_rate: rate } = this.settings;
    const node = output instanceof AudioNode ? output : output.destination;
    if (node.context.sampleRate !== rate) {
      throw new Error(`make the context with {sampleRate: ${rate}}`);
    }
    const [began, player] = [performance.now(), new Player(node)];
    const isWhole = mel instanceof Float32Array || Array.isArray(mel);
    const feed = new Feed(checked(mel, mels), this.settings, isWhole);
    const release = () => (player.release(), onProgress?.(player.played, 0));
    const speech = this.#speak(feed, feed.steps);
    /** @type {Float32Array[]} */
    const made = [];
    signal?.addEventListener("abort", () => player.stop());
    let timer;
    try {
      for (let next; !(next = await abortable(() => speech.next(), signal)).done;) {
        clearTimeout(timer);
        made.push(next.value);
        player.hold(next.value);
        const isFree = player.isPlaying || !(node.context instanceof AudioContext);
        const wait = isFree ? 0 : feed.wait(player.played, player.held);
        if (wait) {
          timer = setTimeout(release, 1000 * wait); // Unless the next block changes the estimate.
          onProgress?.(player.played + player.held, wait);
        } else release();
      }
    } finally {
      clearTimeout(timer);
      feed.close();
    }
    release();
    const ended = abortable(() => player.ended, signal);
    ended.catch(() => {}); // Nobody has to wait for it.
    const rtf = feed.steps.reduce((a, b) => a + b, 0) / player.played;
    return { audio: joined(made), firstAudioMs: player.beganMs - began, rtf, ended };
  }

  /**
   * The paper's Figure 1: the noise, and the audio after each iteration from it. It holds up no
   * other call.
   * @param {Mel} mel Its first `figure_frames` frames are spoken.
   * @param {AbortSignal} [signal] Stops the work.
   * @returns {Promise<Float32Array[]>}
   */
  async steps(mel, signal = undefined) {
    const { figure_frames, hop, mels } = this.settings;
    if (!figure_frames) throw new Error("this export has no figure of its iterations");
    const [given, size] = [new Float32Array(figure_frames * mels), figure_frames * hop];
    let filled = 0;
    const fill = async () => {
      for await (const chunk of checked(mel, mels)) {
        given.set(chunk.subarray(0, given.length - filled), filled);
        filled = Math.min(filled + chunk.length, given.length);
        if (filled === given.length || signal?.aborted) break;
      }
    };
    await abortable(fill, signal);
    const all = await this.#aside(signal, "figure", given, mels, this.#figure, this.#runtime);
    return Array.from({ length: all.length / size }, (_, n) =>
      all.slice(n * size, n * size + (filled / mels) * hop),
    );
  }

  /**
   * The model's kind of mel, of mono audio at the model's rate. It holds up no other call.
   * @param {Float32Array} audio
   * @param {AbortSignal} [signal] Stops the work.
   * @returns {Promise<Float32Array>}
   */
  analyse(audio, signal = undefined) {
    return this.#aside(signal, "analyse", audio, this.settings);
  }

  /** Frees the workers. */
  close() {
    this.#worker.terminate();
    this.#fail("the vocoder is closed");
    for (const helper of this.#helpers) helper.close();
  }

  /**
   * @param {AsyncIterable<Float32Array>} chunks
   * @param {number[]} seconds Gets the time of each step.
   * @returns {AsyncGenerator<Float32Array>}
   */
  async *#speak(chunks, seconds) {
    const { hop, mels, stream } = this.settings;
    let state = new Float32Array(stream.state_size);
    let done = -stream.delay_frames;
    for await (const [block, total] of blocks(chunks, mels, stream)) {
      const began = performance.now();
      const result = await this.#call("step", block, state, done + stream.delay_frames);
      seconds.push((performance.now() - began) / 1000);
      state = result.next_state;
      const audio = result.audio.subarray(Math.max(-done, 0) * hop, (total - done) * hop);
      done += stream.block_frames;
      if (!audio.every(Number.isFinite)) throw new Error("the mel is far out of the model's range");
      if (audio.length) yield audio;
    }
  }

  /**
   * @param {AbortSignal | undefined} signal
   * @param {string} name
   * @param {...unknown} given
   * @returns {Promise<Float32Array>}
   */
  async #aside(signal, name, ...given) {
    if (this.#failure) throw this.#failure;
    const helper = new Vocoder(this.settings);
    this.#helpers.add(helper);
    try {
      return await abortable(() => helper.#call(name, ...given), signal);
    } finally {
      this.#helpers.delete(helper);
      helper.close();
    }
  }

  /**
   * @param {string} name
   * @param {...unknown} given
   * @returns {Promise<any>}
   */
  #call(name, ...given) {
    return new Promise((resolve, reject) => {
      if (this.#failure) return reject(this.#failure);
      this.#waiting.set(++this.#calls, { resolve, reject });
      this.#worker.postMessage({ id: this.#calls, name, given });
    });
  }

  /** @param {string} message */
  #fail(message) {
    this.#failure = new Error(message);
    for (const call of this.#waiting.values()) call.reject(this.#failure);
    this.#waiting.clear();
  }
}

/**
 * What `start` gives, or an `AbortError` as soon as there is an abort, whatever its reason.
 * @template T
 * @param {() => Promise<T>} start
 * @param {AbortSignal | undefined} signal
 * @returns {Promise<T>}
 */
function abortable(start, signal) {
  return new Promise((resolve, reject) => {
    const abort = () => reject(new DOMException("the call was aborted", "AbortError"));
    if (signal?.aborted) return abort();
    signal?.addEventListener("abort", abort);
    start()
      .then(resolve, reject)
      .finally(() => signal?.removeEventListener("abort", abort));
  });
}

/**
 * @param {string | URL} name
 * @param {string | URL} base
 */
function asFolder(name, base) {
  return new URL(String(name).replace(/\/?$/, "/"), base);
}
