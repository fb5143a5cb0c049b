"""`speech` beside the samples that others published of their vocoders: sound, size and time.

python benchmarks/published.py SAMPLES V3.tflite

SAMPLES is the folder `samples` of github.com/periodwave-turbo/audio-demo, whose authors chose the
clips. Never train or choose on them. V3 is as for `devices.py`.
"""

import sys
import time
from pathlib import Path

import numpy as np
import peers
from common import cpu_name, interleave
from devices import EXAMPLE, FRAMES, speaker
from quality import mos_predictor

from wavegrad_tf import Vocoder, WaveGrad
from wavegrad_tf.core.files import recordings
from wavegrad_tf.evaluation.metrics import pesq

READY = Path(__file__).parents[1] / "tflite" / "models" / "tacotron2.tflite"
SECONDS, ROUNDS = 10, 3
IN_OUR_TRAINING = "1320_", "7176_", "7729_"
# The folder, the clips, and the mel that the others were given. Vocos had its own.
SETS = {
    "LibriTTS": ("libri", "*.wav", "bigvgan-24k"),
    "singing": ("ood", "*_vocals.wav", "bigvgan-24k"),
    "music": ("ood", "*_mixture.wav", "bigvgan-24k"),
    "LJ Speech": ("LJSpeech", "*.wav", "matcha"),
}
OTHERS = {
    "Vocos": "vocos",
    "HiFi-GAN V1": "hifi",
    "BigVGAN": "bigvgan_large",
    "BigVGAN-v2": "bigvgan_v2",
}


def sound(samples: Path) -> None:
    for title, (folder, pattern, mel) in SETS.items():
        vocoder, scores = Vocoder.load(mel=mel), {}
        rate, mos = vocoder.sample_rate, mos_predictor(vocoder.sample_rate)
        paths = sorted((samples / folder / "gt").glob(pattern))
        for path in (own for own in paths if not own.name.startswith(IN_OUR_TRAINING)):
            clip = recordings.read(path, rate)[: SECONDS * rate]
            made = {"speech": vocoder(vocoder.mel(clip, rate))}
            for name, own in OTHERS.items():
                for theirs in (samples / folder / own).glob(f"{path.stem}*"):
                    made[name] = recordings.read(theirs, rate)
            for name, audio in made.items():
                wanted, audio = clip[: len(audio)], audio[: len(clip)]
                scores.setdefault(name, []).append([pesq(wanted, audio, rate), mos(audio)])
        for name, own in scores.items():
            line = "PESQ {:.2f}   predicted MOS {:.2f}".format(*np.mean(own, axis=0))
            print(f"{title:10}{name:13}{len(own):3} clips   {line}", flush=True)


def size_and_time(v3: Path) -> None:
    mel = np.resize(Vocoder.load(READY).mel(EXAMPLE), (FRAMES, 80))
    models = {
        "Vocos": peers.vocos(80),
        "HiFi-GAN V1": peers.hifigan_v1(80),
        "BigVGAN": peers.bigvgan(80),
    }
    cases = {"HiFi-GAN V3": speaker(v3, mel, "v3"), "speech": speaker(READY, mel, "stream")}
    cases |= {name: peers.speaker(model, mel) for name, model in models.items()}
    sizes = {
        name: sum(map(np.size, (w.data.numpy() for w in own.parameters())))
        for name, own in models.items()
    }
    sizes["speech"] = WaveGrad.load().count_params()
    seconds = interleave(cases, ROUNDS, time.process_time)
    for name, size in sizes.items():
        share = np.median(np.divide(seconds[name], seconds["HiFi-GAN V3"]))
        print(f"{name:13}{size / 1e6:6.2f}M parameters   time against V3 {share:.2f}")


if __name__ == "__main__":
    print(cpu_name())
    sound(Path(sys.argv[1]))
    size_and_time(Path(sys.argv[2]))
