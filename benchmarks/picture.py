"""Draws the README's picture: python benchmarks/picture.py docs/picture.png"""

import sys
from pathlib import Path

import librosa
import numpy as np
from matplotlib.figure import Figure

from wavegrad_tf import Vocoder

vocoder = Vocoder.load(mel="tacotron2")
mel = vocoder.mel(Path(__file__).parents[1] / "examples" / "speech.flac")[:215]
audio = vocoder(mel)
decibels = librosa.amplitude_to_db(
    np.abs(librosa.stft(audio, n_fft=1024, hop_length=128)), top_db=75
)

figure, seconds = Figure((9, 2.1), layout="constrained"), len(audio) / vocoder.sample_rate
left, right = figure.subplots(1, 2)
style = {"aspect": "auto", "origin": "lower", "cmap": "magma"}
left.imshow(mel.T, extent=(0, seconds, 0, 80), vmin=mel.max() - 9, **style)
left.set(title="In: an 80-band mel", xlabel="seconds", ylabel="band")
right.imshow(decibels, extent=(0, seconds, 0, vocoder.sample_rate / 2000), **style)
right.set(title="Out: the speech's spectrogram", xlabel="seconds", ylabel="kHz", ylim=(0, 8))
figure.savefig(sys.argv[1], dpi=100)
