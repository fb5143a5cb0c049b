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

from wavegrad_tf import Vocoder, WaveGrad
from wavegrad_tf.core.files import recordings
from wavegrad_tf.evaluation.baseline import plain_griffin_lim
from wavegrad_tf.family.sampling import Sampling

SHOWN = 0, 1, 3, 6

model = WaveGrad.from_preset("speech").for_mel("tacotron2")
vocoder, steps = Vocoder(model), []
whole, rate = vocoder.mel(EXAMPLE), vocoder.sample_rate
mel, edge = whole[130:190], model.config.margin * vocoder.convention.hop
from_noise = model.config.replace(consistency=0, schedule=vocoder.schedule(6).betas)
sampling = Sampling.of(from_noise, watch=lambda y: steps.append(y.numpy()[0, edge:-edge]))
model.synthesise(np.float32([mel]), sampling=sampling)
loudest, seconds = np.abs(steps[-1]).argmax(), len(steps[0]) / rate

figure = Figure((10, 3.2), layout="constrained")
rows = figure.subplot_mosaic(
    [["mel", *(f"{kind}{n}" for n in SHOWN)] for kind in ("band", "wave")], height_ratios=(2, 1)
)
style = {"aspect": "auto", "origin": "lower", "cmap": "magma"}
rows["mel"].imshow(mel.T, extent=(0, seconds, 0, 80), vmin=mel.max() - 9, **style)
rows["mel"].set(title="In: an 80-band mel", xlabel="seconds", ylabel="band")
for n in SHOWN:
    audio = steps[n][loudest - rate // 50 :][: rate // 25]
    spectrum = np.abs(librosa.stft(audio, n_fft=512, win_length=80, hop_length=2))
    extent, title = (0, 40, 0, rate / 2000), f"Iteration {n} of 6" if n else "Noise"
    rows[f"band{n}"].imshow(librosa.amplitude_to_db(spectrum, top_db=50), extent=extent, **style)
    rows[f"band{n}"].set(title=title, ylim=(0, 4), ylabel="kHz" * (n == 0), xticks=[])
    rows[f"wave{n}"].plot(audio, color="#b73779", lw=0.8)
    rows[f"wave{n}"].set(xticks=[], yticks=[], xlabel="40 ms", xmargin=0)
figure.savefig(sys.argv[1], dpi=100)

clips = {
    "original": recordings.read(EXAMPLE, rate),
    "speech": vocoder(whole),
    "griffin-lim": plain_griffin_lim(whole, vocoder.convention),
}
for name, audio in clips.items():
    path = Path(sys.argv[1]).parent / "audio" / f"{name}.mp3"
    soundfile.write(path, audio, rate, compression_level=0)
