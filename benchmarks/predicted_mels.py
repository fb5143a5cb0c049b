"""How mels that an acoustic model predicted sound: as they are, filtered, and restored.

python benchmarks/predicted_mels.py MEL ... [--mel tacotron2] [--recordings DIR] [--picture P.png]

Distill-MOS and DNSMOS predict a listener's opinion. Whisper's word error and the F0 frame error are
against the recording of the same name, or else against the mel spoken as it is.
"""

import argparse
import functools
from collections.abc import Callable
from pathlib import Path

import jiwer
import numpy as np
import soxr
import transformers
from matplotlib.figure import Figure
from quality import mos_predictor
from speechmos import dnsmos

from wavegrad_tf import Vocoder, WaveGrad
from wavegrad_tf.core.files import recordings
from wavegrad_tf.data.corpus import find_recordings
from wavegrad_tf.evaluation.metrics import ffe

RATE = 16_000
WAYS = {"as it is": {"sharpen": False}, "filtered": {"restorer": False}, "restored": {}}


def recogniser(name: str) -> Callable[[np.ndarray], str]:
    transformers.logging.set_verbosity_error()
    processor = transformers.WhisperProcessor.from_pretrained(name)
    model = transformers.WhisperForConditionalGeneration.from_pretrained(name)

    def words(audio: np.ndarray) -> str:
        features = processor(audio, sampling_rate=RATE, return_tensors="pt").input_features
        tokens = model.generate(features, task="transcribe", max_new_tokens=100)[0]
        return jiwer.RemovePunctuation()(processor.decode(tokens, skip_special_tokens=True).lower())

    return words


def draw(spoken: dict[str, dict[str, np.ndarray]], path: Path) -> None:
    """The spectrograms of the first three seconds: a row for each mel, a column for each way."""
    figure = Figure((6 * len(WAYS), 2.6 * len(spoken)), layout="constrained")
    rows = figure.subplots(len(spoken), len(WAYS), squeeze=False)
    for row, (name, ways) in zip(rows, spoken.items(), strict=True):
        for axes, (way, audio) in zip(row, ways.items(), strict=True):
            axes.specgram(audio[: 3 * RATE], NFFT=512, Fs=RATE, noverlap=448, vmin=-120)
            axes.set(title=f"{name}, {way}", ylim=(0, 6000))
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mels", type=Path, nargs="+")
    parser.add_argument("--mel", default="tacotron2")
    parser.add_argument("--model", default="speech")
    parser.add_argument("--recordings", type=Path)
    parser.add_argument("--recogniser", default="openai/whisper-base")
    parser.add_argument("--only-mos", action="store_true", help="leave the slow judges out")
    parser.add_argument("--picture", type=Path)
    given = parser.parse_args()
    model = WaveGrad.load(given.model).for_mel(given.mel)
    spoken: dict[str, dict[str, np.ndarray]] = {path.stem: {} for path in given.mels}
    for way, settings in WAYS.items():
        vocoder = Vocoder(model.for_inference(**settings))
        for path in given.mels:
            audio = soxr.resample(vocoder(vocoder.mel(path)), vocoder.sample_rate, RATE)
            spoken[path.stem][way] = audio.clip(-1, 1)
    if given.picture:
        draw(spoken, given.picture)

    mos = mos_predictor(RATE)
    if given.only_mos:
        opinions = [list(map(mos, ways.values())) for ways in spoken.values()]
        return report("mean", [np.mean(opinions, axis=0)])

    paths = given.recordings and {path.stem: path for path in find_recordings(given.recordings)}
    words, rows = recogniser(given.recogniser), []
    print(f"{' / '.join(WAYS)}\n{'':28} predicted MOS, DNSMOS, word error in %, FFE in %")
    for name, ways in spoken.items():
        truth = recordings.read(paths[name], RATE) if paths else ways["as it is"]
        judges = [
            mos,
            lambda audio: dnsmos.run(audio, RATE)["ovrl_mos"],
            functools.partial(
                lambda said, audio: 100 * jiwer.wer(said, words(audio)), words(truth)
            ),
            functools.partial(lambda own, audio: ffe(own, np.resize(audio, len(own)), RATE), truth),
        ]
        rows.append([[judge(audio) for audio in ways.values()] for judge in judges])
        report(name, rows[-1])
    report("mean", np.mean(rows, axis=0))


def report(name: str, scores: list[list[float]]) -> None:
    cells = (" / ".join(f"{value:5.2f}" for value in own) for own in scores)
    print(f"{name:28}", "    ".join(cells), flush=True)


if __name__ == "__main__":
    main()
