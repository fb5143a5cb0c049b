"""The trained models, each traced once for all tests, and the figures of their card."""

import functools
import re

from helpers import READY, ROOT

from wavegrad_tf import Vocoder

CARD = (ROOT / "wavegrad_tf" / "pretrained" / "README.md").read_text()
MODELS = ["speech", "speech-tiny", "int8"]


@functools.cache
def load(model, mel="tacotron2"):
    """`int8` is the file of `speech` that comes with wavegrad-lite."""
    return Vocoder.load(READY.with_stem(mel) if model == "int8" else model, mel=mel)


def again(vocoder, audio, **how):
    return vocoder(vocoder.mel(audio, vocoder.sample_rate), **how)[: len(audio)]


def card(*cells):
    """The numbers in the card's row that begins with these cells."""
    row = " | ".join(map(re.escape, cells)).replace(" | ", r" \| ")
    (rest,) = re.findall(rf"(?m)^\| {row} \|(.*)", CARD.replace("**", ""))
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", rest)]
