"""Random mel pipelines, by librosa's and torchaudio's formulas.

python tests/identifying/pipelines.py COUNT RECORDING... prints how many `identify` finds.
"""

import sys
import time

import librosa
import numpy as np
import scipy.signal
import soundfile
import soxr

from wavegrad_tf import InputError, identify
from wavegrad_tf.core.mel.analysis import analyse


def draw(rng):
    def pick(*options):
        return options[rng.integers(len(options))]

    rate = pick(16_000, 22_050, 24_000, 32_000, 44_100, 48_000)
    hop = pick(160, 200, 256, 275, 300, 320, 480) * (1 + (rate > 40_000) * pick(0, 1))
    window = pick(4 * hop, 4 * hop, 3 * hop, int(2.5 * hop), 5 * hop + 1)
    size = 2 ** (window - 1).bit_length()
    return {
        "sample_rate": rate,
        "hop": hop,
        "window": window,
        "fft": pick(size, size, 2 * size, window + window % 2),
        "mels": pick(40, 64, 80, 80, 100, 128),
        "fmin_hz": pick(0, 0, 20, 40, 55, 80, 125),
        "fmax_hz": pick(rate / 2, 7600, 8000, 7000),
        "scale": pick("slaney", "htk"),
        "area": pick(True, False),
        "power": pick(1, 2),
        "framing": pick("centred", "centred", "shifted", "unpadded", "centred-drop-last"),
        "padding": pick("reflect", "constant"),
        "preemphasis": pick(0, 0, 0, 0.97, 0.9),
        "floor": pick(1e-5, 1e-5, 1e-10, 1e-7, 1e-3),
        "values": pick("ln", "ln", "log10", "db", "added", "scaled", "statistics", "linear"),
        "by": pick("librosa", "torchaudio"),
        "transposed": pick(True, False),
    }


def torchaudio_filters(own):
    """Its triangles, from the slopes between all corners and all bins."""
    htk, edges = own["scale"] == "htk", [own["fmin_hz"], own["fmax_hz"]]
    corners = librosa.mel_to_hz(
        np.linspace(*librosa.hz_to_mel(edges, htk=htk), own["mels"] + 2), htk=htk
    )
    slopes = corners - np.linspace(0, own["sample_rate"] // 2, own["fft"] // 2 + 1)[:, None]
    steps = np.diff(corners)
    filters = np.minimum(-slopes[:, :-2] / steps[:-1], slopes[:, 2:] / steps[1:]).clip(0)
    return (filters * (2 / (corners[2:] - corners[:-2]) if own["area"] else 1)).T


def make(audio, own):
    """`[frames, mels]`, of audio at the pipeline's rate."""
    fft, hop = own["fft"], own["hop"]
    audio = np.float32(scipy.signal.lfilter([1, -own["preemphasis"]], [1], audio))
    if own["framing"] == "shifted":
        audio = np.pad(audio, (fft - hop) // 2, own["padding"])
    sizes = {"n_fft": fft, "hop_length": hop, "win_length": own["window"]}
    centred = own["framing"].startswith("centred")
    spectrum = np.abs(librosa.stft(audio, **sizes, center=centred, pad_mode=own["padding"]))
    filters = librosa.filters.mel(
        sr=own["sample_rate"],
        n_fft=fft,
        n_mels=own["mels"],
        fmin=own["fmin_hz"],
        fmax=own["fmax_hz"],
        htk=own["scale"] == "htk",
        norm="slaney" if own["area"] else None,
    )
    filters = filters if own["by"] == "librosa" else torchaudio_filters(own)
    energy = (filters @ spectrum ** own["power"]).T[: -1 if "drop" in own["framing"] else None]
    log = np.log(np.maximum(energy, own["floor"]))
    decibels = log * 20 / own["power"] / np.log(10)
    values = {
        "ln": log,
        "log10": log / np.log(10),
        "db": decibels,
        "added": np.log(energy + own["floor"]),
        "scaled": np.clip(8 * (decibels + 80) / 100 - 4, -4, 4),
        "statistics": (log - log.mean(axis=0) + 0.3) / (log.std(axis=0) + 0.2),
        "linear": energy,
    }
    return np.float32(values[own["values"]])


def mistakes(seed, path):
    """What `identify` gets wrong of one random pipeline. The recording is at its own rate."""
    own, (audio, rate) = draw(np.random.default_rng(seed)), soundfile.read(path, dtype="float32")
    mel = make(soxr.resample(audio, rate, own["sample_rate"]), own)
    try:
        found = identify(mel.T if own["transposed"] else mel, path)
    except InputError as error:
        return [str(error)]
    names = "sample_rate hop window fft mels fmin_hz scale power framing preemphasis".split()
    made = {name: getattr(found.mel, name) for name in names}
    made |= {"fmax_hz": found.mel.top_hz, "transposed": found.layout == "bands-first"}
    wrong = [
        f"{name} {value}, not {own[name]}" for name, value in made.items() if value != own[name]
    ]
    again = analyse(path, None, found.mel)[0][: len(mel)]
    error = np.abs(again - mel[: len(again)]).mean() / mel.std()
    return wrong + [f"its values are {error:.3f} off"] * bool(error > 0.005)


if __name__ == "__main__":
    count, paths, right, longest = int(sys.argv[1]), sys.argv[2:], 0, 0.0
    for seed in range(2000, 2000 + count):
        began = time.process_time()
        wrong = mistakes(seed, paths[seed % len(paths)])
        right, longest = right + (not wrong), max(longest, time.process_time() - began)
        if wrong:
            print(seed, draw(np.random.default_rng(seed)), *wrong, sep="\n  ", flush=True)
    print(f"found {right} of {count}; the slowest took {longest:.0f} s")
