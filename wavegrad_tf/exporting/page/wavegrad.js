// Mel spectrograms in, speech out. The model runs in a worker, so the page stays responsive.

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
 * @property {number} firstAudioMs From the call until the first block was ready.
 * @property {number} rtf Seconds of the worker for each second of audio.
 * @property {Promise<void>} ended Resolves when the last block has been heard.
 */

const FORMAT = 1;
const HEAD_START = 0.05; // Seconds between a block's arrival and its playing, after a silence.
const CAUTION = 1.2; // A step may take so much longer than the last did.

export class Vocoder {
  #worker;
  /** @type {Map<number, {resolve: (value: any) => void, reject: (error: Error) => void}>} */
  #waiting = new Map();
  #calls = 0;
  #busyMs = 0;
  #stepSeconds = 0;
  #answeredMs = [0, 0]; // The last two answers. A step's wait for another job is not its own.
  #figure = "";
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
      this.#answeredMs = [this.#answeredMs[1], performance.now()];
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
   * @returns {Promise<Vocoder>}
   */
  static async load(folder = new URL(".", import.meta.url), runtime = undefined) {
    const base = asFolder(folder, location.href);
    const response = await fetch(new URL("wavegrad_tf.json", base));
    if (!response.ok) throw new Error(`${response.url}: ${response.status}`);
    const settings = await response.json().catch(() => {
      throw new Error(`${response.url} is damaged`);
    });
    if (settings.version !== FORMAT) {
      throw new Error(`the model has format ${settings.version}; get the module that came with it`);
    }
    const vocoder = new Vocoder(settings);
    vocoder.#figure = new URL("figure.tflite", base).href;
    const model = new URL("model.tflite", base).href;
    try {
      await vocoder.#call(
        "load",
        settings,
        model,
        asFolder(runtime ?? settings.runtime, base).href,
      );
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
  async *stream(mel) {
    const { hop, mels, stream } = this.settings;
    let state = new Float32Array(stream.state_size);
    let done = -stream.delay_frames;
    for await (const [block, total] of blocks(mel, mels, stream)) {
      const began = performance.now();
      const result = await this.#call("step", block, state, done + stream.delay_frames);
      this.#stepSeconds = (performance.now() - Math.max(began, this.#answeredMs[0])) / 1000;
      state = result.state;
      this.#busyMs += result.ms;
      const audio = result.audio.subarray(Math.max(-done, 0) * hop, (total - done) * hop);
      done += stream.block_frames;
      if (!audio.every(Number.isFinite)) throw new Error("the mel is far out of the model's range");
      if (audio.length) yield audio;
    }
  }

  /**
   * Plays the audio while it is being made; on a slow device, once enough of it is there.
   * Resolves once the last block is queued.
   * @param {Mel} mel
   * @param {BaseAudioContext} context At the model's rate, or the blocks will join with clicks.
   * @param {AbortSignal} [signal] Stops the sound and the work.
   * @returns {Promise<Playback>}
   */
  async play(mel, context, signal = undefined) {
    const rate = this.settings.sample_rate;
    if (context.sampleRate !== rate) throw new Error(`make the context with {sampleRate: ${rate}}`);
    const output = new GainNode(context);
    output.connect(context.destination);
    signal?.addEventListener("abort", () => output.disconnect());

    const [began, busyBefore] = [performance.now(), this.#busyMs];
    const played = [];
    const { hop, mels } = this.settings;
    let left = mel instanceof Float32Array ? (mel.length / mels) * hop : 0; // Samples, if known.
    let [next, firstAudioMs, ended] = [0, 0, Promise.resolve()];
    for await (const block of this.stream(mel)) {
      signal?.throwIfAborted();
      firstAudioMs ||= performance.now() - began;
      const buffer = context.createBuffer(1, block.length, rate);
      buffer.getChannelData(0).set(block);
      const source = new AudioBufferSourceNode(context, { buffer });
      source.connect(output);
      left -= block.length;
      if (next <= context.currentTime * rate) {
        const wait = context instanceof AudioContext ? this.#shortfall(block.length, left) : 0;
        next = Math.ceil((context.currentTime + HEAD_START + wait) * rate);
      }
      ended = new Promise((resolve) => (source.onended = () => resolve()));
      source.start(next / rate);
      next += block.length;
      played.push(block);
    }
    const audio = joined(played);
    const rtf = ((this.#busyMs - busyBefore) * rate) / 1000 / audio.length;
    return { audio, firstAudioMs, rtf, ended };
  }

  /**
   * The paper's Figure 1: the noise, and the audio after each iteration from it.
   * @param {Float32Array} mel Its first `figure_frames` frames are spoken.
   * @returns {Promise<Float32Array[]>}
   */
  async steps(mel) {
    const { figure_frames, hop, mels } = this.settings;
    if (!figure_frames) throw new Error("only a harmonic model shows its iterations");
    const given = new Float32Array(figure_frames * mels);
    given.set(mel.subarray(0, given.length));
    const all = await this.#call("figure", given, this.#figure);
    const [size, used] = [figure_frames * hop, Math.min(mel.length / mels, figure_frames) * hop];
    return Array.from({ length: all.length / size }, (_, n) =>
      all.slice(n * size, n * size + used),
    );
  }

  /**
   * The model's kind of mel, of mono audio at the model's rate. It holds up no other call.
   * @param {Float32Array} audio
   * @param {AbortSignal} [signal] Stops the work.
   * @returns {Promise<Float32Array>}
   */
  async analyse(audio, signal = undefined) {
    signal?.throwIfAborted();
    const helper = new Vocoder(this.settings);
    signal?.addEventListener("abort", () => helper.close());
    return helper.#call("analyse", audio, this.settings).finally(() => helper.close());
  }

  /** Frees the worker. */
  close() {
    this.#worker.terminate();
    this.#fail("the vocoder is closed");
  }

  /**
   * The seconds by which, at the measured speed, some later block would come too late.
   * @param {number} ready Samples that can be played now.
   * @param {number} left Samples after those; below 0 if that is unknown.
   */
  #shortfall(ready, left) {
    const { hop, sample_rate, stream } = this.settings;
    const [size, step] = [stream.block_frames * hop, CAUTION * this.#stepSeconds];
    const lost = Math.max(step - size / sample_rate, 0) * Math.max(Math.ceil(left / size) - 1, 0);
    return left ? Math.max(step - ready / sample_rate, 0) + lost : 0;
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
 * Whole blocks, each with the frames seen so far. Zeros, which are silent, flush the delay out.
 * @param {Mel} mel
 * @param {number} mels
 * @param {Settings["stream"]} stream
 * @returns {AsyncGenerator<[Float32Array, number]>}
 */
async function* blocks(mel, mels, stream) {
  const size = stream.block_frames * mels;
  let [held, total] = [joined([]), 0];
  for await (const chunk of mel instanceof Float32Array ? [mel] : mel) {
    if (!(chunk instanceof Float32Array) || chunk.length % mels || !chunk.every(Number.isFinite)) {
      throw new Error(`a mel must be a Float32Array of finite frames, ${mels} values each`);
    }
    total += chunk.length / mels;
    for (held = joined([held, chunk]); held.length >= size; held = held.subarray(size)) {
      yield [held.slice(0, size), total];
    }
  }
  const rest = new Float32Array(
    Math.ceil((held.length + stream.delay_frames * mels) / size) * size,
  );
  rest.set(held);
  for (let i = 0; total && i < rest.length; i += size) yield [rest.slice(i, i + size), total];
}

/** @param {Float32Array[]} parts */
function joined(parts) {
  const whole = new Float32Array(parts.reduce((sum, part) => sum + part.length, 0));
  parts.reduce((place, part) => (whole.set(part, place), place + part.length), 0);
  return whole;
}

/**
 * @param {string | URL} name
 * @param {string | URL} base
 */
function asFolder(name, base) {
  return new URL(String(name).replace(/\/?$/, "/"), base);
}
