"""Runs a file from `wavegrad-tf export tflite` with NumPy and LiteRT alone: an example to copy.

    pip install numpy ai-edge-litert
    python runner.py voice.tflite mel.npy speech.wav

The mel is `[frames, mels]`. For other files and rates, and for sessions, install this folder.
"""

import json
import sys
import wave
from pathlib import Path
from typing import Any

import numpy as np
from ai_edge_litert import schema_py_generated as schema
from ai_edge_litert.interpreter import Interpreter


def read_description(content: bytes) -> dict[str, Any]:
    """The JSON in the file's metadata: `sample_rate`, `hop`, `mels`, `stream` and more."""
    model = schema.Model.GetRootAs(content)
    for entry in map(model.Metadata, range(model.MetadataLength())):
        if entry.Name() == b"wavegrad_tf.json":
            return json.loads(bytes(model.Buffers(entry.Buffer()).DataAsNumpy()))
    raise ValueError("this TFLite file is not from `wavegrad-tf export tflite`")


def speak(content: bytes, mel: np.ndarray) -> np.ndarray:
    """`[frames, mels]` to float32 `[frames * hop]`."""
    about, interpreter = read_description(content), Interpreter(model_content=content)
    hop, bands, stream = about["hop"], about["mels"], about.get("stream")
    if about["version"] > 2:
        raise ValueError(
            f"the file has format {about['version']}, which is newer than this program"
        )
    mel = mel[0] if mel.ndim == 3 and len(mel) == 1 else mel
    if mel.ndim != 2 or bands not in mel.shape or not mel.size or not np.isfinite(mel).all():
        raise ValueError(f"the mel must be finite and [frames, {bands}], not {list(mel.shape)}")
    mel, random = mel if mel.shape[1] == bands else mel.T, np.random.default_rng(0)

    def inputs(frames: np.ndarray) -> dict[str, np.ndarray]:
        given = {"mel": frames[None].astype(np.float32)}
        if about["needs_noise"]:
            given["noise"] = random.standard_normal((about["iterations"], len(frames) * hop), "f")
        return given

    if not stream:
        spare = (about["frames"] or len(mel)) - len(mel)
        if spare < 0:
            raise ValueError(f"this file takes {about['frames']} frames; export it with --stream")
        whole = interpreter.get_signature_runner("serving_default")
        return whole(**inputs(np.pad(mel, [(0, spare), (0, 0)])))["audio"][0, : len(mel) * hop]

    step = interpreter.get_signature_runner("stream")
    block, delay = stream["block_frames"], stream["delay_frames"]
    # Frames of zeros are silent. They push the delay out, and fill the last block.
    padded = np.pad(mel, [(0, delay + -(len(mel) + delay) % block), (0, 0)])
    state, audio = np.zeros((1, stream["state_size"]), np.float32), []
    for frames in np.split(padded, len(padded) // block):
        outputs = step(state=state, **inputs(frames))
        state = outputs["next_state"]
        audio.append(outputs["audio"][0])
    return np.concatenate(audio)[delay * hop :][: len(mel) * hop]


def main(model: str, mel: str, output: str) -> None:
    if not output.lower().endswith(".wav"):
        raise ValueError(f"{output}: the output's name must end in .wav")
    content, partial = Path(model).read_bytes(), Path(f"{output}.partial")
    audio = speak(content, np.load(mel))
    with partial.open("wb") as raw, wave.open(raw, "wb") as file:
        file.setparams((1, 2, read_description(content)["sample_rate"], 0, "NONE", ""))
        file.writeframes(np.round(audio * 32767).astype("<i2").tobytes())
    partial.replace(output)


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except (OSError, ValueError, EOFError) as error:
        sys.exit(f"error: {error}")
