"""Runs a file from `wavegrad-tf export tflite` with NumPy and LiteRT alone.

    pip install numpy ai-edge-litert
    python runner.py voice.tflite mel.npy speech.wav

It is meant to be copied, and to be the model for a port to another language. It gives the audio
that `Vocoder` does. For sessions, other rates and PyTorch's files, install this folder instead.
"""

import argparse
import itertools
import json
import os
import sys
import warnings
import wave
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from ai_edge_litert import schema_py_generated as schema
from ai_edge_litert.interpreter import Interpreter

WINDOW_FRAMES, FADE_FRAMES, RUN_UP_FRAMES = 1024, 2, 100


def read_settings(content: bytes) -> dict[str, Any]:
    """The JSON in the file's metadata: `sample_rate`, `hop`, `mels`, `iterations` and more."""
    model = schema.Model.GetRootAs(content)
    for entry in map(model.Metadata, range(model.MetadataLength())):
        if entry.Name() == b"wavegrad_tf.json":
            settings = json.loads(bytes(model.Buffers(entry.Buffer()).DataAsNumpy()))
            if settings["version"] != 1:
                raise ValueError(f"the file has format {settings['version']}; get a newer runner")
            return settings
    raise ValueError("this TFLite file is not from `wavegrad-tf export tflite`")


def noise(seed: int, row: int, first: int, count: int) -> np.ndarray:
    """Normal noise that follows from its place: Philox 4×32-10, and then Box and Muller."""
    counters = np.arange(first // 4, (first + count + 3) // 4, dtype=np.uint64)
    words: list[Any] = [counters, 0 * counters, 0 * counters + row, 0 * counters]
    for turn in range(10):
        keys = (seed + turn * 0x9E3779B9) % 2**32, turn * 0xBB67AE85 % 2**32
        (p_high, p), (q_high, q) = (
            divmod(words[i] * factor, 2**32) for i, factor in ((0, 0xD2511F53), (2, 0xCD9E8D57))
        )
        words = [q_high ^ words[1] ^ keys[0], q, p_high ^ words[3] ^ keys[1], p]
    size, turns = (np.stack(words, axis=1) % 2**23 / 2**23).reshape(-1, 2).T
    values = np.sqrt(-2 * np.log(size.clip(1e-7))) * np.exp(2j * np.pi * turns)
    return np.array([values.imag, values.real], np.float32).T.ravel()[first % 4 :][:count]


class Runner:
    def __init__(self, path: str | Path, threads: int = 1) -> None:
        content = Path(path).read_bytes()
        self._interpreter = Interpreter(model_content=content, num_threads=threads)
        self.settings = read_settings(content)

    def __call__(self, mel: np.ndarray, seed: int = 0) -> np.ndarray:
        """`[frames, mels]` to float32 `[frames * hop]`."""
        mel = self._checked(mel)
        if self.settings.get("stream"):
            return np.concatenate(list(self.stream([mel], seed)))
        return self._in_windows(mel, seed)

    def stream(self, chunks: Iterable[np.ndarray], seed: int = 0) -> Iterator[np.ndarray]:
        """Yields audio while chunks `[frames, mels]` arrive. The file needs `--stream`."""
        if not self.settings.get("stream"):
            raise ValueError("this file cannot stream; export it with --stream")
        hop, mels, own = self.settings["hop"], self.settings["mels"], self.settings["stream"]
        block, step = own["block_frames"], self._interpreter.get_signature_runner("stream")
        state, held = np.zeros((1, own["state_size"]), np.float32), np.zeros((0, mels), np.float32)
        given, done = 0, -own["delay_frames"]
        for chunk in itertools.chain(chunks, [None]):
            if chunk is None:  # Frames of zeros are silent, and flush the delay out.
                chunk = np.zeros((own["delay_frames"] + block - 1, mels))
            else:
                given += len(chunk)
            held = np.concatenate([held, chunk], dtype=np.float32)
            while len(held) >= block:
                mel, held = np.split(held, [block])
                outputs = step(state=state, **self._inputs(mel, done + own["delay_frames"], seed))
                yield outputs["audio"][0, max(-done, 0) * hop : max(given - done, 0) * hop]
                state, done = outputs["next_state"], done + block

    def _in_windows(self, mel: np.ndarray, seed: int) -> np.ndarray:
        """Without a stream, a long mel goes in windows that fade into each other."""
        settings, total = self.settings, len(mel)
        hop, context, fixed = settings["hop"], settings["context_frames"], settings["frames"]
        step, config = settings["alignment_frames"], settings["config"]
        length = fixed or settings.get("window_frames", max(WINDOW_FRAMES, 8 * context))
        has_pitch = (
            config["diffusion"].get("pitched") or config["network"].get("family") == "harmonic"
        )
        before = context + RUN_UP_FRAMES * bool(has_pitch and not fixed)
        audio, done, fade = np.zeros(total * hop, np.float32), 0, min(FADE_FRAMES, context)
        while done < total:
            first = max(done - before, 0) // step * step
            if fixed and first + length >= total:  # The last window ends with the mel, if it can.
                first = -(-max(total - length, 0) // step) * step
            new = self._window(mel[first : first + length], first, seed)[(done - first) * hop :]
            old = audio[done * hop :][: len(new)]
            share = np.minimum((np.arange(len(new)) + 0.5) / max(fade * hop, 0.5), 1) if done else 1
            old += share * (new - old)
            done = total if first + length >= total else first + length - context - fade
        return audio

    def _window(self, mel: np.ndarray, first: int, seed: int) -> np.ndarray:
        settings, frames = self.settings, len(mel)
        if settings["frames"]:
            silence = np.tile(np.float32(settings["silence"]), (settings["frames"] - frames, 1))
            mel = np.concatenate([mel, silence])
        speak = self._interpreter.get_signature_runner("serving_default")
        return speak(**self._inputs(mel, first, seed))["audio"][0, : frames * settings["hop"]]

    def _inputs(self, mel: np.ndarray, first: int, seed: int) -> dict[str, np.ndarray]:
        settings, inputs = self.settings, {"mel": mel[None]}
        if settings["needs_noise"]:
            span = first * settings["hop"], len(mel) * settings["hop"]
            rows = [noise(seed, row, *span) for row in range(settings["iterations"])]
            inputs["noise"] = np.stack(rows)
        return inputs

    def _checked(self, mel: np.ndarray) -> np.ndarray:
        mel, bands = np.asarray(mel, np.float32), self.settings["mels"]
        mel = mel[0] if mel.ndim == 3 and len(mel) == 1 else mel
        if mel.ndim != 2 or bands not in mel.shape or not mel.size or not np.isfinite(mel).all():
            raise ValueError(f"the mel must be finite and [frames, {bands}], not {list(mel.shape)}")
        if mel.shape[0] == mel.shape[1]:
            warnings.warn("the mel is square, and is read as [frames, mels]", stacklevel=3)
        return mel if mel.shape[1] == bands else mel.T


def main() -> None:
    parser = argparse.ArgumentParser(description="Turns a mel into speech with a TFLite WaveGrad.")
    parser.add_argument("model", help="a .tflite file")
    parser.add_argument("mel", help="a .npy file, [frames, mels] or transposed")
    parser.add_argument("output", help="the .wav file to write")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=1)
    given = parser.parse_args()
    try:
        if not given.output.lower().endswith(".wav"):
            raise ValueError(f"{given.output}: the output's name must end in .wav")
        runner = Runner(given.model, given.threads)
        audio = runner(np.load(given.mel, allow_pickle=False), given.seed)
        with open(f"{given.output}.partial", "wb") as raw, wave.open(raw, "wb") as file:
            file.setparams((1, 2, runner.settings["sample_rate"], 0, "NONE", ""))
            file.writeframes(np.round(audio * 32767).astype("<i2").tobytes())
        os.replace(f"{given.output}.partial", given.output)
    except (OSError, ValueError, EOFError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
