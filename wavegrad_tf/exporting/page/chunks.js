// A mel's chunks, checked and cut into the model's blocks.

/**
 * @param {import("./wavegrad.js").Mel} mel
 * @param {number} mels
 */
export async function* checked(mel, mels) {
  for await (const chunk of mel instanceof Float32Array ? [mel] : mel) {
    if (!(chunk instanceof Float32Array) || chunk.length % mels || !chunk.every(Number.isFinite)) {
      throw new Error(`a mel must be a Float32Array of finite frames, ${mels} values each`);
    }
    yield chunk;
  }
}

/**
 * Whole blocks, each with the frames seen so far. Zeros, which are silent, flush the delay out.
 * @param {AsyncIterable<Float32Array>} chunks
 * @param {number} mels
 * @param {import("./wavegrad.js").Settings["stream"]} stream
 * @returns {AsyncGenerator<[Float32Array, number]>}
 */
export async function* blocks(chunks, mels, stream) {
  const size = stream.block_frames * mels;
  let [held, total] = [joined([]), 0];
  for await (const chunk of chunks) {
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
export function joined(parts) {
  const whole = new Float32Array(parts.reduce((sum, part) => sum + part.length, 0));
  parts.reduce((place, part) => (whole.set(part, place), place + part.length), 0);
  return whole;
}
