"""Makes the README's picture, and the audio beside it.

python benchmarks/picture.py docs/picture.png
"""

import sys
from pathlib import Path

import librosa
import numpy as np
import soundfile
from common import EXAMPLE
from matplotlib.figure import Figure

from wavegrad_tf import Vocoder
from wavegrad_tf.core.files import recordings
from wavegrad_tf.evaluation.baseline import plain_griffin_lim

SHOWN = (1, 3, 5, 6)

vocoder = Vocoder.load(mel="tacotron2")
whole = vocoder.mel(EXAMPLE)
mel = whole[130:190]
steps, rate = vocoder.steps(mel, 6, consistency=0), vocoder.sample_rate
loudest, seconds = np.abs(steps[-1]).argmax(), steps.shape[1] / rate

figure = Figure((10, 3), layout="constrained")
rows = figure.subplot_mosaic(
    [["mel", *(f"band{n}" for n in SHOWN)], ["mel", *(f"wave{n}" for n in SHOWN)]],
    height_ratios=(3, 1),
)
style = {"aspect": "auto", "origin": "lower", "cmap": "magma"}
rows["mel"].imshow(mel.T, extent=(0, seconds, 0, 80), vmin=mel.max() - 9, **style)
rows["mel"].set(title="In: an 80-band mel", xlabel="seconds", ylabel="band")
for n in SHOWN:
    spectrum = np.abs(librosa.stft(steps[n - 1], n_fft=1024, hop_length=32))
    extent = (0, seconds, 0, rate / 2000)
    rows[f"band{n}"].imshow(librosa.amplitude_to_db(spectrum, top_db=50), extent=extent, **style)
    rows[f"band{n}"].set(
        title=f"Iteration {n} of 6", ylim=(0, 2), ylabel="kHz" * (n == 1), xticks=[]
    )
    rows[f"wave{n}"].plot(
        steps[n - 1, loudest - rate // 50 :][: rate // 25], color="#b73779", lw=0.8
    )
    rows[f"wave{n}"].set(xticks=[], yticks=[], xlabel="40 ms")
figure.savefig(sys.argv[1], dpi=100)

clips = {
    "original": recordings.read(EXAMPLE, rate),
    "speech": vocoder(whole),
    "griffin-lim": plain_griffin_lim(whole, vocoder.convention),
}
for name, audio in clips.items():
    path = Path(sys.argv[1]).parent / "audio" / f"{name}.mp3"
    soundfile.write(path, audio, rate, compression_level=0)
