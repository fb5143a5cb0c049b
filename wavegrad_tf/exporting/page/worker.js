// Runs the model for `wavegrad.js`. It is no module, as LiteRT loads itself with `importScripts`.

let liteRt, model, settings;

const jobs = {
  async load(own, modelUrl, runtime) {
    settings = own;
    const response = await fetch(`${runtime}core/dist/index.js`);
    if (!response.ok) {
      throw new Error(`LiteRT.js is not in ${runtime}; run "npm install" in the page's folder`);
    }
    // A worker has no import map, so the one package that LiteRT asks for is named here.
    const helper = JSON.stringify(`${runtime}wasm-utils/dist/index.js`);
    const source = (await response.text()).replace('"@litertjs/wasm-utils"', () => helper);
    liteRt = await import(URL.createObjectURL(new Blob([source], { type: "text/javascript" })));
    self.Module = { locateFile: (name) => `${runtime}core/wasm/${name}`, printErr: console.debug };
    await liteRt.loadLiteRt(`${runtime}core/wasm/`);

    const file = await fetch(modelUrl);
    if (!file.ok) throw new Error(`${modelUrl}: ${file.status}`);
    const bytes = new Uint8Array(await file.arrayBuffer());
    model = await liteRt.loadAndCompile(bytes, { accelerator: "wasm" });
    const { block_frames, state_size } = settings.stream;
    // The first step is slow, and is better taken before anyone is listening.
    await jobs.step(new Float32Array(block_frames * settings.mels), new Float32Array(state_size));
  },

  async step(mel, state) {
    const began = performance.now();
    const { iterations, hop, mels, stream } = settings;
    const inputs = {
      mel: new liteRt.Tensor(mel, [1, stream.block_frames, mels]),
      state: new liteRt.Tensor(state, [1, state.length]),
    };
    if (settings.needs_noise) {
      const noise = Float32Array.from({ length: iterations * stream.block_frames * hop }, normal);
      inputs.noise = new liteRt.Tensor(noise, [iterations, stream.block_frames * hop]);
    }
    let outputs = {};
    try {
      outputs = await model.run(inputs);
      const [audio, next] = [outputs.audio, outputs.next_state].map((t) =>
        t.toTypedArray().slice(),
      );
      return { audio, state: next, ms: performance.now() - began };
    } finally {
      for (const tensor of Object.values({ ...inputs, ...outputs })) tensor.delete();
    }
  },

  async analyse(audio) {
    return (await import("./analysis.js")).analyse(audio, settings);
  },
};

function normal() {
  return Math.sqrt(-2 * Math.log(1 - Math.random())) * Math.cos(2 * Math.PI * Math.random());
}

let queue = Promise.resolve(); // The model has one set of buffers, so jobs take turns.

self.onmessage = ({ data: { id, name, given } }) => {
  queue = queue
    .then(() => jobs[name](...given))
    .then((result) => self.postMessage({ id, result }))
    .catch((error) => self.postMessage({ id, error: String(error?.message ?? error) }));
};
