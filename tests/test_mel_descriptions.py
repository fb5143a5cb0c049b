"""Reading which mel a model makes from a config file, and its statistics."""

import dataclasses
import json

import h5py
import numpy as np
import pytest
from helpers import peer, voice

from wavegrad_tf import InputError, InputWarning
from wavegrad_tf.audio.analysis import analyse
from wavegrad_tf.config import MelConfig
from wavegrad_tf.config.conventions import CONVENTIONS, convention

HIFIGAN = {"resblock": "1", "num_mels": 80, "n_fft": 1024, "hop_size": 256, "win_size": 1024}
HIFIGAN |= {"sampling_rate": 22050, "fmin": 0, "fmax": 8000, "fmax_for_loss": None}
PARALLEL_WAVEGAN = """
sampling_rate: 22050  # Sampling rate.
fft_size: 1024
hop_size: 256
win_length: null
window: "hann"
num_mels: 80
fmin: 80
fmax: 7600
betas: !!python/tuple [0.5, 0.9]
proof: !!python/object/apply:os.mkdir [proof]
"""


def test_a_mel_is_described_by_our_settings_or_by_its_programs_config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own = CONVENTIONS["vocos"]
    texts = {
        "config_v1.json": (json.dumps(HIFIGAN), CONVENTIONS["hifigan"]),
        "flat.json": (json.dumps(dataclasses.asdict(own)), own),
        "info.json": (json.dumps({"config": {"mel": dataclasses.asdict(own)}}), own),
        "few.YAML": ("sample_rate: 44100\nfloor: 1e-4", MelConfig(44100, floor=1e-4)),
    }
    for name, (text, wanted) in texts.items():
        (tmp_path / name).write_text(text, encoding="utf-16")
        assert convention(name) == convention(tmp_path / name) == wanted
    (tmp_path / "config.yml").write_text(PARALLEL_WAVEGAN)
    with pytest.warns(InputWarning, match="config.yml:stats.npy"):
        assert convention("config.yml") == CONVENTIONS["parallel-wavegan"]
    np.save("stats.npy", np.ones((2, 80)))
    assert convention("config.yml:stats.npy") == convention("parallel-wavegan:stats.npy")
    assert not (tmp_path / "proof").exists()


def test_coquis_own_config_is_read_as_it_is(tmp_path):
    config = peer("TTS.vocoder.configs").WavegradConfig()
    config.audio.update({"mel_fmax": 7000.0, "preemphasis": 0.9, "stft_pad_mode": "constant"})
    config.save_json(tmp_path / "config.json")
    audio = voice(0.3, 22050)
    wanted = peer("TTS.utils.audio").AudioProcessor(config.audio).melspectrogram(audio).T
    made = analyse(audio, 22050, convention(tmp_path / "config.json"))[0]
    np.testing.assert_allclose(made, wanted, atol=2e-3)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("sample_rat: 1", "did you mean sample_rate"),
        ("hop: [1", "line 1: not valid YAML"),
        ("- 1", "must map settings"),
        ("mels: many", "mels must be a whole number"),
        ("audio: {num_mels: 80}", "lacks the setting 'sample_rate'"),
        (PARALLEL_WAVEGAN.replace("hann", "hamming"), "only a Hann window"),
    ],
)
def test_a_bad_description_is_refused_by_name(tmp_path, text, reason):
    (tmp_path / "mel.yaml").write_text(text)
    with pytest.raises(InputError, match=f"mel.yaml.*{reason}"):
        convention(tmp_path / "mel.yaml")


def test_statistics_as_parallel_wavegan_and_espnet_write_them(tmp_path):
    frames = np.random.default_rng(0).normal(-3, np.linspace(0.5, 2, 80), (500, 80))
    with h5py.File(tmp_path / "stats.h5", "w") as file:
        file["mean"], file["scale"] = np.float32([frames.mean(0), frames.std(0)])
    np.savez(
        tmp_path / "feats_stats.npz", count=500, sum=frames.sum(0), sum_square=(frames**2).sum(0)
    )
    for name in ("stats.h5", "feats_stats.npz"):
        config = convention(f"parallel-wavegan:{tmp_path / name}")
        np.testing.assert_allclose(
            [config.mean, config.deviation], [frames.mean(0), frames.std(0)], 1e-5
        )
    with pytest.raises(InputError, match=r"stats\.h5 has .*\[80\], but the mel has 100"):
        convention(f"vocos:{tmp_path / 'stats.h5'}")
