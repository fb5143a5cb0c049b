"""Synthesis beside lmnt's WaveGrad: python benchmarks/inference.py"""

import functools
import tempfile
from pathlib import Path

import torch
from common import EXAMPLE, THREADS, interleave, lmnt, report

from wavegrad_tf import NoiseSchedule, Vocoder, WaveGrad
from wavegrad_tf.exporting import export_tflite

ROUNDS = 7


def main(folder: Path) -> None:
    speech, peer = Vocoder.load(), lmnt().eval()
    mel = speech.mel(EXAMPLE)[:160]

    @torch.no_grad()
    def six_passes() -> None:
        """Its network alone, which flatters it by the little that its sampler adds."""
        audio, features = torch.randn(1, len(mel) * 300), torch.tensor(mel.T)[None]
        for level in NoiseSchedule.named("manual-6").levels:
            peer(audio, features, torch.tensor([level], dtype=torch.float32))

    def lite(model: WaveGrad, name: str, quantize: str, threads: int) -> Vocoder:
        check = export_tflite(model, folder / f"{name}-{quantize}.tflite", quantize=quantize)
        print(f"{name}, {quantize}: {check.megabytes:.2f} MB")
        return Vocoder.load(folder / f"{name}-{quantize}.tflite", threads)

    base = WaveGrad.from_preset("base")
    vocoders = {
        "base, Keras float32": Vocoder(base),
        "base, TFLite float32": lite(base, "base", "none", THREADS),
        "base, TFLite int8": lite(base, "base", "int8", THREADS),
        "speech, Keras": speech,
    }
    cases = {name: functools.partial(vocoder, mel) for name, vocoder in vocoders.items()}
    report(interleave({"lmnt": six_passes, **cases}, ROUNDS), len(mel) / 80)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
