// Runs the model for `wavegrad.js`. It is no module, as LiteRT loads itself with `importScripts`.

let liteRt, model, settings;

const jobs = {
  async load(own, modelUrl, runtime) {
    settings = own;
    await loadRuntime(runtime);
    model = await compiled(modelUrl);
    const { block_frames, state_size } = settings.stream;
    // The first step is slow, and is better taken before anyone is listening.
    await jobs.step(
      new Float32Array(block_frames * settings.mels),
      new Float32Array(state_size),
      0,
    );
  },

  async step(mel, state, frame) {
    const { iterations, hop, mels, stream } = settings;
    const inputs = {
      mel: new liteRt.Tensor(mel, [1, stream.block_frames, mels]),
      state: new liteRt.Tensor(state, [1, state.length]),
    };
    if (settings.needs_noise) {
      const count = stream.block_frames * hop;
      const noise = Float32Array.from({ length: iterations * count }, (_, i) =>
        normal(Math.floor(i / count), frame * hop + (i % count)),
      );
      inputs.noise = new liteRt.Tensor(noise, [iterations, count]);
    }
    return run(model, inputs);
  },

  async figure(mel, mels, url, runtime) {
    await loadRuntime(runtime);
    const given = new liteRt.Tensor(mel, [1, mel.length / mels, mels]);
    const seed = new liteRt.Tensor(new Int32Array(1), [1]);
    return (await run(await compiled(url), { mel: given, seed })).audio;
  },

  async analyse(audio, own) {
    return (await import("./analysis.js")).analyse(audio, own);
  },
};

async function loadRuntime(runtime) {
  const response = await fetch(`${runtime}core/dist/index.js`);
  if (!response.ok) {
    throw new Error(`LiteRT.js is not in ${runtime}; run "npm install" in the page's folder`);
  }
  // A worker has no import map, so the one package that LiteRT asks for is named here.
  const helper = JSON.stringify(`${runtime}wasm-utils/dist/index.js`);
  const source = (await response.text()).replace('"@litertjs/wasm-utils"', () => helper);
  liteRt = await import(URL.createObjectURL(new Blob([source], { type: "text/javascript" })));
  self.Module = { locateFile: (name) => `${runtime}core/wasm/${name}`, printErr: console.debug };
  await liteRt.loadLiteRt(`${runtime}core/wasm/`).catch(() => {
    throw new Error(`LiteRT's .wasm or its script did not load from ${runtime}core/wasm/`);
  });
}

async function compiled(url) {
  const file = await fetch(url).catch(() => ({ status: "no answer" }));
  if (!file.ok) throw new Error(`${url} is missing (${file.status})`);
  try {
    const bytes = new Uint8Array(await file.arrayBuffer());
    return await liteRt.loadAndCompile(bytes, { accelerator: "wasm" });
  } catch {
    throw new Error(`${url} is damaged, cut off, or no TFLite file`);
  }
}

async function run(own, inputs) {
  let outputs = {};
  try {
    outputs = await own.run(inputs);
    const copies = Object.entries(outputs).map(([name, t]) => [name, t.toTypedArray().slice()]);
    return Object.fromEntries(copies);
  } finally {
    for (const tensor of Object.values({ ...inputs, ...outputs })) tensor.delete();
  }
}

/** The noise of seed 0 at one sample of one row: Philox 4×32-10, and then Box and Muller. */
function normal(row, sample) {
  const high = (a, b) =>
    Math.floor((a * (b >>> 16) + Math.floor((a * (b & 65535)) / 65536)) / 65536);
  let words = [sample >>> 2, 0, row, 0];
  for (let turn = 0; turn < 10; turn++) {
    const [a, b, c, d] = words;
    words = [
      high(c, 0xcd9e8d57) ^ b ^ Math.imul(turn, 0x9e3779b9),
      Math.imul(c, 0xcd9e8d57),
      high(a, 0xd2511f53) ^ d ^ Math.imul(turn, 0xbb67ae85),
      Math.imul(a, 0xd2511f53),
    ].map((word) => word >>> 0);
  }
  const [size, turns] = words.slice(sample & 2).map((word) => (word % 2 ** 23) / 2 ** 23);
  const wave = sample & 1 ? Math.cos : Math.sin;
  return Math.sqrt(-2 * Math.log(Math.max(size, 1e-7))) * wave(2 * Math.PI * turns);
}

let queue = Promise.resolve(); // The model has one set of buffers, so jobs take turns.

self.onmessage = ({ data: { id, name, given } }) => {
  queue = queue
    .then(() => jobs[name](...given))
    .then((result) => self.postMessage({ id, result }))
    .catch((error) => self.postMessage({ id, error: String(error?.message ?? error) }));
};
