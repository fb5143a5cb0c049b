"""The cost of Tacotron 2's mel against the model's own: python benchmarks/conventions.py"""

import functools
import tempfile
from pathlib import Path

from common import interleave, report

from wavegrad_tf import Vocoder
from wavegrad_tf.audio import recordings
from wavegrad_tf.exporting import export_saved_model, export_tflite

EXAMPLE = Path(__file__).parents[1] / "examples" / "speech.flac"
SECONDS, ROUNDS = 4, 11


def main(folder: Path) -> None:
    def lite(mel: str) -> Vocoder:
        export_tflite("bundled", folder / f"{mel}.tflite", mel=mel, quantize="int8")
        return Vocoder.load(folder / f"{mel}.tflite", threads=1)

    loaders = {
        "Keras": lambda mel: Vocoder.load(mel=mel),
        "SavedModel": lambda mel: Vocoder.load(export_saved_model("bundled", folder, mel=mel)),
        "TFLite int8": lite,
    }
    audio = recordings.read(EXAMPLE, 24_000)[: SECONDS * 24_000]
    for runtime, load in loaders.items():
        vocoders = {f"{runtime}, {mel}": load(mel) for mel in ("wavegrad", "tacotron2")}
        cases = {name: functools.partial(v, v.mel(audio, 24_000)) for name, v in vocoders.items()}
        report(interleave(cases, ROUNDS), SECONDS)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
