"""Reading which mel a model makes from a config file, and its statistics."""

import dataclasses
import json
import warnings

import h5py
import numpy as np
import pytest
from helpers import BARE, EXAMPLE, needs, peer, voice

from wavegrad_tf import InputError, InputWarning, Vocoder, WaveGrad
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.arrays import check_mel
from wavegrad_tf.core.mel.conventions import CONVENTIONS, convention
from wavegrad_tf.core.mel.reading import read_mel
from wavegrad_tf.core.mel.settings import MelConfig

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
COSYVOICE = """
seed: !apply:os.mkdir [proof]
sample_rate: 24000
flow: !new:cosyvoice.flow.flow.Flow
    encoder: !new:cosyvoice.Encoder {size: !ref <sample_rate> // 4}
feat_extractor: !name:matcha.utils.audio.mel_spectrogram
    n_fft: 1920
    num_mels: 80
    sampling_rate: !ref <sample_rate>
    hop_size: 480
    win_size: 1920
    fmin: 0
    fmax: 8000
"""
F5 = """
hydra: {run: {dir: "ckpts/${model.name}/${now:%Y}"}}
model:
  mel_spec: {target_sample_rate: 24000, n_mel_channels: 100, hop_length: 256, win_length: 1024,
             n_fft: 1024, mel_spec_type: vocos}
"""
NEMO = """
train_dataset: ???
n_fft: 1024
model:
  n_fft: ${n_fft}
  preprocessor:
    _target_: nemo.collections.asr.modules.AudioToMelSpectrogramPreprocessor
    features: 80
    highfreq: 8000
    n_fft: ${model.n_fft}
    n_window_size: ${n_fft}
    window_size: false
    n_window_stride: 256
    sample_rate: 22050
    normalize: null
    preemph: null
    log_zero_guard_value: 1e-05
    mag_power: 1.0
"""
ESPNET = """
feats_extract: fbank
feats_extract_conf: {n_fft: 2048, hop_length: 300, win_length: 1200, fs: 24k, n_mels: 80}
normalize: global_mvn
normalize_conf: {stats_file: exp/stats/train/feats_stats.npz}
"""


def test_todays_programs_configs_are_read_as_they_are(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    texts = {
        "cosyvoice2": COSYVOICE,
        "cosyvoice3": COSYVOICE.replace("8000", "null"),
        "f5-tts": F5,
        "bigvgan-24k": F5.replace("vocos", "bigvgan"),
        "nemo": NEMO,
        "diffsinger": "base_config:\n  - configs/acoustic.yaml\nfmin: 40",
    }
    for folder in ("configs", "exp/run", "exp/stats/train"):
        (tmp_path / folder).mkdir(parents=True)
    bases = {
        "base": "{audio_sample_rate: 44100, hop_size: 512, win_size: 2048, fft_size: 2048}",
        "acoustic": "{base_config: configs/base.yaml, audio_num_mel_bins: 128, fmin: 0, "
        "fmax: 16000, mel_base: e}",
    }
    for name, text in bases.items():
        (tmp_path / "configs" / f"{name}.yaml").write_text(text)
    path = tmp_path / "exp" / "run" / "config.yaml"
    for name, text in texts.items():
        path.write_text(text)
        assert convention(path) == CONVENTIONS[name], name
    assert not (tmp_path / "proof").exists()

    restated = (
        f"{bases['base'][:-1]}, audio_num_mel_bins: 128, fmin: 40, fmax: 16000, base_config: "
    )
    path.write_text(restated + "configs/acoustic.yaml}")
    assert convention(path) == CONVENTIONS["diffsinger"]
    path.write_text(restated + "gone.yaml}")
    with pytest.raises(InputError, match=r"gone\.yaml, which is missing"):
        convention(path)
    path.write_text(restated + "gone.yaml, mel_base: e}")
    assert convention(path) == CONVENTIONS["diffsinger"]
    path.write_text(restated + "configs/acoustic.yaml, work_dir: run, vocoder: NsfHifiGAN}")
    assert convention(path).log == "log10"  # A run's copy holds all that it was trained with.
    (tmp_path / "exp" / "feature").mkdir()
    (tmp_path / "exp" / "feature" / "usual.yaml").write_text("rate: 22050")
    path.write_text("defaults: [{feature: usual}]" + NEMO.replace("22050", "${feature.rate}"))
    assert convention(path) == CONVENTIONS["nemo"]

    path.write_text(ESPNET)
    with pytest.warns(InputWarning, match="taken as not normalised"):
        assert convention(path) == CONVENTIONS["espnet-vctk"]
    np.savez("exp/stats/train/feats_stats.npz", count=2, sum=[2] * 80, sum_square=[10] * 80)
    assert convention(path).mean == (1,) * 80 and convention(path).deviation == (2,) * 80
    assert convention(f"{path}:none") == CONVENTIONS["espnet-vctk"]
    for key, wanted in {"norm_vars": (1, 1), "norm_means": (0, 2)}.items():
        path.write_text(ESPNET.replace("stats_file", f"{key}: false, stats_file"))
        assert (convention(path).mean[0], convention(path).deviation[0]) == wanted


@pytest.mark.parametrize(
    ("name", "text"), [("m.yaml", "hop: 256\nhop: 300"), ("m.json", '{"hop": 256, "hop": 300}')]
)
def test_a_key_with_two_values_is_refused_in_our_own_settings(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{name} gives hop twice"):
        convention(tmp_path / name)
    (tmp_path / name).write_text(text.replace("300", "256"))
    assert convention(tmp_path / name).hop == 256


def test_in_another_programs_config_the_last_value_counts_as_it_does_there(tmp_path):
    (tmp_path / "c.json").write_text('{"hop_size": 128, ' + json.dumps(HIFIGAN)[1:])
    assert convention(tmp_path / "c.json") == CONVENTIONS["hifigan"]


@pytest.mark.parametrize("name", ["parallel-wavegan", "tortoise"])
def test_a_normalised_mel_without_its_statistics_is_refused(tmp_path, name):
    raw = analyse(EXAMPLE, None, CONVENTIONS[name])[0]
    normal = raw / raw.mean(0) if name == "tortoise" else (raw - raw.mean(0)) / raw.std(0)
    np.savez(tmp_path / "m.npz", normal=normal, raw=np.pad(raw, [(0, 4 * len(raw)), (0, 0)]))
    with warnings.catch_warnings(action="error"):
        config = convention(f"{name}:none")
        assert np.array_equal(read_mel(f"{tmp_path}/m.npz:raw", config)[: len(raw)], raw)
    with pytest.raises(InputError, match="name its statistics"):
        read_mel(f"{tmp_path}/m.npz:normal", config)
    vocoder = Vocoder(WaveGrad(BARE.untrained_for(config), initialise=False))
    session = vocoder.session()
    for speak in (vocoder, session.push, session.push):  # A refused chunk changes nothing.
        with pytest.raises(InputError, match="name its statistics"):
            speak(normal)
    with warnings.catch_warnings(action="ignore"):  # A few frames may be all of a loud vowel.
        for first in range(0, len(raw), 4):
            check_mel(raw[first : first + 4], config, "m")


def test_nemos_and_espnets_keys_are_read(tmp_path):
    path = tmp_path / "config.yaml"
    bare = NEMO.replace("modules.AudioToMelSpectrogramPreprocessor", "parts.FilterbankFeatures")
    path.write_text(bare.replace("features: 80", "nfilt: 80"))
    assert convention(path) == CONVENTIONS["nemo"]
    audio, made = voice(0.3, 24_000), {}
    for base in ("10.0", "null", "2.0"):
        path.write_text(ESPNET.replace("fs:", f"log_base: {base}, fs:"))
        made[base] = analyse(audio, 24_000, convention(f"{path}:none"))[0]
    np.testing.assert_allclose(made["null"], np.log(10 ** made["10.0"]), atol=1e-4)
    np.testing.assert_allclose(made["2.0"], np.log2(10 ** made["10.0"]), atol=1e-4)


def test_coquis_statistics_apply_to_decibels(tmp_path):
    config, rng = peer("TTS.vocoder.configs").WavegradConfig(), np.random.default_rng(0)
    config.save_json(tmp_path / "config.json")
    stats = {"mel_mean": rng.normal(-40, 5, 80), "mel_std": rng.uniform(9, 20, 80)}
    stats |= {"linear_mean": np.zeros(513), "linear_std": np.ones(513), "audio_config": {}}
    np.save(path := tmp_path / "scale_stats.npy", stats)
    config.audio.stats_path, audio = str(path), voice(0.3, 22050)
    wanted = peer("TTS.utils.audio").AudioProcessor(config.audio).melspectrogram(audio).T
    for name in ("coqui", tmp_path / "config.json"):
        made = analyse(audio, 22050, convention(f"{name}:{path}"))[0]
        np.testing.assert_allclose(made, wanted, atol=2e-3)


@pytest.mark.parametrize("model", ["vits", "delightful_tts"])
def test_coquis_models_that_make_their_own_mel(tmp_path, model):
    own = {"sample_rate": 22050, "fft_size": 1024, "win_length": 1024, "hop_length": 256}
    own |= {"num_mels": 80, "mel_fmin": 0, "mel_fmax": None, "signal_norm": True}
    (tmp_path / "config.json").write_text(json.dumps({"model": model, "audio": own}))
    audio, make = voice(0.3, 22050), peer("TTS.utils.audio.torch_transforms").wav_to_mel
    wanted = make(needs("torch").tensor(audio)[None, None], 1024, 80, 22050, 256, 1024, 0, None)
    made = analyse(audio, 22050, convention(tmp_path / "config.json"))[0]
    np.testing.assert_allclose(made, wanted[0].T, atol=2e-3)


def test_kaldis_and_tortoises_statistics(tmp_path):
    frames = np.random.default_rng(0).normal(9, 3, (500, 80))
    sums = np.array([[*frames.sum(0), 500], [*(frames**2).sum(0), 0]])
    needs("kaldiio").save_mat(str(tmp_path / "cmvn.ark"), sums)
    rows = "\n".join(" ".join(map(str, row)) for row in sums)
    (tmp_path / "global_cmvn").write_text(f" [\n{rows} ]\n")
    # Kaldi's apply-cmvn does not divide unless it is told to. ESPnet's recipes tell it to.
    divided = {"kaldi:{}": False, "kaldi:{}:norm-vars=true": True, "parallel-wavegan:{}": True}
    divided["parallel-wavegan:{}:norm-vars=false"] = False
    for name in ("cmvn.ark", "global_cmvn"):
        for spelt, divides in divided.items():
            config = convention(spelt.format(tmp_path / name))
            np.testing.assert_allclose(config.mean, frames.mean(0))
            np.testing.assert_allclose(config.deviation, frames.std(0) if divides else 1)
    torch, audio = needs("torch"), voice(0.3, 22050)
    torch.save(norms := torch.linspace(-7, -3, 80), tmp_path / "mel_norms.pth")
    made = analyse(audio, 22050, convention(f"xtts:{tmp_path / 'mel_norms.pth'}"))[0]
    np.testing.assert_allclose(
        made * norms.numpy(), analyse(audio, 22050, CONVENTIONS["xtts"])[0], 1e-5, 1e-5
    )


def test_statistics_past_the_limit_are_refused_before_they_are_read(tmp_path):
    with h5py.File(tmp_path / "stats.h5", "w") as file:
        for name in ("mean", "scale"):
            file.create_dataset(name, (150_000_000,), "f4", chunks=True)
    with pytest.raises(InputError, match=r"\[150000000\] values; the limit is 1026"):
        convention(f"tacotron2:{tmp_path / 'stats.h5'}")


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
        ("mels: many", "mels cannot be 'many'"),
        (COSYVOICE.replace("fmin", "low"), "lacks the setting fmin"),
        (PARALLEL_WAVEGAN.replace("hann", "blackman"), "its window is blackman"),
        ("trainer: {epochs: 3}\nmodel: {depth: 2}", "nor a config of a program.*identify"),
        ("audio: {rate: 22050}\nmodel: xtts", "nor a config of a program"),
        (ESPNET.replace("global_mvn", "utterance_mvn"), "each utterance"),
        (PARALLEL_WAVEGAN + "log_base: null", r"WaveGAN \(log log10\) or of .* \(log ln\)"),
        (ESPNET.replace("fs:", "log_base: 3, fs:"), "its log_base is 3"),
        (NEMO.replace("MelSpectrogram", "MFCC"), "its _target_ is"),
        ("hop: 1", "hop must be at least 32"),
        ("fft: 32768\nhop: 600\nmels: 16384", "may have 512 bands"),
        (COSYVOICE.replace("<sample_rate>", "<sample_rate> * 2"), "cannot be followed"),
        (NEMO.replace("${n_fft}", "${model.preprocessor.n_fft}"), "cannot be followed"),
        (NEMO.replace("normalize: null", "normalize: per_feature"), "each utterance"),
        ("base_config: mel.yaml", "in a circle"),
        ("base_config: [configs/gone.yaml]", "gone.yaml, which is missing"),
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
