// When a stream's blocks can be played without a gap, and the playing of them.

const HEAD_START = 0.05; // Seconds between a block's release and its sound, after a silence.
const CAUTION = 1.1; // Steps may come to take so much longer than they have.
const JITTER = 0.15; // Seconds by which a chunk may come late.
const READ_AHEAD = 30; // Seconds of a mel that are taken before they are needed.

/** Takes a mel's chunks as they come, so that their maker never waits for the model. */
export class Feed {
  /** @type {number[]} The seconds that each step of the model took. */
  steps = [];
  #frames = 0;
  #largest = 0;
  #arrivedMs = 0;
  #ended = false;
  #settings;
  #reader;

  /**
   * @param {AsyncGenerator<Float32Array>} chunks
   * @param {import("./wavegrad.js").Settings} settings
   * @param {boolean} isWhole Whether all of the mel is there already.
   */
  constructor(chunks, settings, isWhole) {
    const { hop, mels, sample_rate } = (this.#settings = settings);
    /** @param {ReadableStreamDefaultController<Float32Array>} queue */
    const pull = async (queue) => {
      const { done, value } = await chunks.next();
      if (done) return ((this.#ended = true), queue.close());
      this.#frames += value.length / mels;
      this.#largest = Math.max(this.#largest, value.length / mels);
      this.#arrivedMs = performance.now();
      queue.enqueue(value.slice()); // The caller may fill the same buffer again.
    };
    const highWaterMark = isWhole ? Infinity : (READ_AHEAD * sample_rate * mels) / hop;
    this.#reader = new ReadableStream(
      { pull, cancel: () => void chunks.return(null).catch(() => {}) },
      { highWaterMark, size: (chunk) => chunk.length + 1 },
    ).getReader();
  }

  async *[Symbol.asyncIterator]() {
    for (let next; !(next = await this.#reader.read()).done;) yield next.value;
  }

  close() {
    this.#reader.cancel().catch(() => {}); // A failure has reached the reader already.
  }

  /**
   * The seconds until playing can begin, if no later block is to come too late.
   * @param {number} played Seconds of audio that were heard before.
   * @param {number} held Seconds after those that are ready.
   */
  wait(played, held) {
    const { hop, sample_rate, stream } = this.#settings;
    const [frame, recent] = [hop / sample_rate, this.steps.slice(this.steps.length >> 1)];
    const block = stream.block_frames * frame;
    const usual = (CAUTION * recent.reduce((a, b) => a + b)) / recent.length;
    const slowest = CAUTION * recent.reduce((a, b) => Math.max(a, b));
    const left = this.#frames * frame - played - held + (this.#ended ? 0 : READ_AHEAD);
    const forModel = slowest - held + (Math.max(usual - block, 0) * left) / block;
    if (this.#ended) return Math.max(forModel, 0);

    // In real time, a frame's audio may wait for its block, the look-ahead and one more chunk.
    const reached = this.#frames * frame + (performance.now() - this.#arrivedMs) / 1000;
    const lag = block + (stream.delay_frames + this.#largest) * frame + slowest + JITTER;
    return Math.max(forModel, played + lag - reached, 0);
  }
}

/** Holds blocks back until they are released, and then plays them end to end. */
export class Player {
  /** Seconds of audio that were released, and that wait. */
  played = 0;
  held = 0;
  /** When the first sound began, by `performance.now`. */
  beganMs = 0;
  /** Resolves when all that was released has been heard. */
  ended = Promise.resolve();
  /** @type {AudioBuffer[]} */
  #waiting = [];
  /** @type {Set<AudioBufferSourceNode>} */
  #sounding = new Set();
  #next = 0; // In samples of the context.
  #output;

  /** @param {AudioNode} output */
  constructor(output) {
    this.#output = output;
  }

  get isPlaying() {
    return this.#next > this.#output.context.currentTime * this.#output.context.sampleRate;
  }

  /** @param {Float32Array} block */
  hold(block) {
    const { context } = this.#output;
    const buffer = context.createBuffer(1, block.length, context.sampleRate);
    buffer.getChannelData(0).set(block);
    this.#waiting.push(buffer);
    this.held += buffer.duration;
  }

  release() {
    const { context } = this.#output;
    if (!this.isPlaying) {
      this.#next = Math.ceil((context.currentTime + HEAD_START) * context.sampleRate);
    }
    this.beganMs ||= performance.now() + 1000 * HEAD_START;
    for (const buffer of this.#waiting.splice(0)) {
      const source = new AudioBufferSourceNode(context, { buffer });
      source.connect(this.#output);
      this.#sounding.add(source);
      this.ended = new Promise((resolve) => {
        source.onended = () => (this.#sounding.delete(source), resolve());
      });
      source.start(this.#next / context.sampleRate);
      this.#next += buffer.length;
    }
    [this.played, this.held] = [this.played + this.held, 0];
  }

  stop() {
    for (const source of this.#sounding) source.stop();
  }
}
