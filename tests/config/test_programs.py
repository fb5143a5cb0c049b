"""Each program's config, in few keys, against the mel that its source makes."""

import dataclasses
import json

import librosa
import numpy as np
import pytest
import scipy.signal
from helpers import needs, peer, voice
from hypothesis import given
from hypothesis import strategies as st

from wavegrad_tf import InputError
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.conventions import CONVENTIONS, convention

SINGER = {"audio_sample_rate": 44100, "fft_size": 2048, "win_size": 2048, "hop_size": 512}
SINGER |= {"audio_num_mel_bins": 128, "fmin": 40, "fmax": 16000}
BANK = {"acoustic": "a.onnx", "vocoder": "nsf_hifigan"}
MATCHA = {"n_fft": 1024, "n_feats": 80, "sample_rate": 22050, "hop_length": 256, "f_min": 0}
MATCHA |= {"win_length": 1024, "f_max": 8000, "data_statistics": {"mel_mean": -5, "mel_std": 2}}
STFT = {"filter_length": 1024, "hop_length": 256, "win_length": 1024}
BANDS = {"n_mel_channels": 80, "mel_fmin": 0.0, "mel_fmax": 8000}
DATA = {"sampling_rate": 22050, **STFT, **BANDS}
HIFIGAN = {"sampling_rate": 22050, "n_fft": 1024, "win_size": 1024, "hop_size": 256}
HIFIGAN |= {"num_mels": 80, "fmin": 0, "fmax": 8000}
STYLE = {"sr": 24000, "spect_params": {"n_fft": 2048, "win_length": 1200, "hop_length": 300}}
SEED = {"n_fft": 2048, "win_length": 2048, "hop_length": 512, "n_mels": 128, "fmax": "None"}
SEED = {"sr": 44100, "spect_params": SEED}
MOZILLA = {"num_mels": 80, "num_freq": 1025, "sample_rate": 22050, "preemphasis": 0.98}
MOZILLA |= {"frame_length_ms": 50, "frame_shift_ms": 12.5, "min_level_db": -100, "ref_level_db": 20}
RANGE = {"signal_norm": True, "symmetric_norm": True, "max_norm": 4, "clip_norm": True}
COQUI = {"num_mels": 80, "fft_size": 1024, "sample_rate": 22050, "win_length": 1024}
COQUI |= {"hop_length": 256, **RANGE}


def like(name, **changes):
    return dataclasses.replace(CONVENTIONS[name], **changes)


def vocos(kind="MelSpectrogramFeatures", **arguments):
    own = {"class_path": f"vocos.feature_extractors.{kind}", "init_args": arguments}
    return {"feature_extractor": own}


READ = [
    ({**SINGER, "mel_base": "E"}, like("diffsinger")),
    ({**SINGER, "vocoder": "NsfHifiGAN"}, like("diffsinger", log="log10")),
    ({**SINGER, "crop_mel_frames": 32}, like("diffsinger", floor=1e-9)),
    (BANK, like("diffsinger", log="log10")),
    ({**BANK, "mel_base": "e", "hop_size": 256}, like("diffsinger", hop=256)),
    ({"model": "v.onnx", "num_mel_bins": 128, "mel_base": "10"}, like("diffsinger", log="log10")),
    (MATCHA, like("matcha")),
    ({"data": MATCHA, "model": {"n_feats": 80}}, like("matcha")),
    ({"model": {"init_args": vocos(sample_rate=24000)}}, like("vocos")),
    (
        vocos(sample_rate=22050, n_mels=80, f_max=8000, norm="slaney", mel_scale="slaney"),
        like("tacotron2", floor=1e-7),
    ),
    (
        {"preprocessing": {"audio": {"sampling_rate": 22050}, "stft": STFT, "mel": BANDS}},
        like("fastspeech2"),
    ),
    ({"preprocess_params": STYLE, "model_params": {"n_mels": 80, "n_token": 9}}, like("styletts2")),
    ({"preprocess_params": SEED, "model_params": {"DiT": {}}}, like("bigvgan-44k")),
    ({"mel_fn": {**HIFIGAN, "center": False}}, like("hifigan")),
    ({"data": DATA, "train": {"c_mel": 45}}, like("hifigan", power_epsilon=1e-6)),
    ({"data": DATA, "model": {"n_blocks_dec": 12}}, like("tacotron2")),
    (
        {"audio": {**COQUI, "signal_norm": "false", "log_func": "np.log10"}},
        like("coqui", log_gain=20, log_offset=0, clip=None, floor=1e-8),
    ),
]


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "config.yaml").write_text(json.dumps(content))
        return convention(tmp_path / "config.yaml")

    return read


@pytest.mark.parametrize(("content", "wanted"), READ)
def test_a_config_gives_its_programs_mel(read, content, wanted):
    assert read(content) == wanted


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (SINGER, r"SingingVocoders \(.*log ln.*OpenVPI's DiffSinger \(.*log10.*original.*centred"),
        ({"data": DATA}, r"so-vits-svc \(framing shifted.*Glow-TTS \(framing centred"),
        ({"preprocess_params": SEED}, r"Seed-VC \(.*power 1.*StyleTTS 2 \(.*power 2"),
        ({**HIFIGAN, "fmax": {"log": "log10"}}, "fmax must be one value"),
        ({**SINGER, "mel_base": 2}, "its mel_base is 2"),
        ({**BANK, "mel_scale": "htk"}, "norm is not stated"),
        ({**HIFIGAN, "preemphasis": 0.97}, "keys of HiFi-GAN, but also preemphasis"),
        ({**MATCHA, "mel_scale": "htk"}, "keys of Matcha-TTS, but also mel_scale"),
        (vocos("EncodecFeatures", encodec_model="encodec_24khz"), "no mel of ours"),
        ({"num_mel_bins": 80, "sampling_rate": 16000, "hop_length": 16}, "neither"),
        ({"audio": {**MOZILLA, **RANGE, "signal_norm": False}}, "took ref_level_db away"),
        ({"audio": {**COQUI, "signal_norm": False, "stats_path": "s.npy"}}, "Coqui does not"),
    ],
)
def test_a_config_that_does_not_settle_its_mel_is_refused(read, content, reason):
    with pytest.raises(InputError, match=reason):
        read(content)


def bands(audio, rate, fft, window, hop, mels, low=0, high=None, padding="reflect"):
    sizes = {"n_fft": fft, "win_length": window, "hop_length": hop, "pad_mode": padding}
    how = {"n_mels": mels, "fmin": low, "fmax": high, "power": 1}
    return librosa.feature.melspectrogram(y=audio, sr=rate, **sizes, **how).T


def test_the_original_diffsinger_is_centred_and_padded_with_zeros(read):
    config = read({**SINGER, "fmax": -1, "vocoder": "vocoders.hifigan.HifiGAN"})
    audio = voice(0.2, 44100)
    wanted = np.log10(bands(audio, 44100, 2048, 2048, 512, 128, 40, padding="constant"))
    np.testing.assert_allclose(analyse(audio, 44100, config)[0], wanted, atol=2e-3)


@pytest.mark.parametrize("year", [2018, 2019])
def test_older_mozilla_tts(read, year):
    flat = {**MOZILLA, "text_cleaner": "english_cleaners"}
    config = read(flat if year == 2018 else {"audio": {**MOZILLA, **RANGE}})
    audio = voice(0.2, 22050)
    emphasised = scipy.signal.lfilter([1, -0.98], [1], audio)
    energy = bands(emphasised, 22050, 2048, 1102 if year == 2018 else 1100, 275, 80)
    share = np.clip((20 * np.log10(energy) - 20 + 100) / 100, 0, 1)
    wanted = share if year == 2018 else 8 * share - 4
    np.testing.assert_allclose(analyse(audio, 22050, config)[0], wanted, atol=2e-3)


@pytest.mark.parametrize("padding", ["center", "same"])
def test_vocos_against_its_own_code(read, padding):
    arguments = {"sample_rate": 16000, "n_fft": 512, "hop_length": 128, "n_mels": 64}
    arguments["padding"], audio = padding, voice(0.2, 16000)
    make = peer("vocos.feature_extractors", "encodec").MelSpectrogramFeatures(**arguments)
    wanted = make(needs("torch").tensor(audio)[None])[0].T
    np.testing.assert_allclose(
        analyse(audio, 16000, read(vocos(**arguments)))[0], wanted, atol=2e-3
    )


def test_matchas_configs_inherit_through_hydra(read, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "one.yaml").write_text(json.dumps(MATCHA))
    (tmp_path / "data" / "two.yaml").write_text("{defaults: [one, _self_], f_max: 7600}")
    top = {"defaults": [{"data": "two"}, {"debug": None}, "_self_"], "data": {"f_min": 20}}
    assert read(top) == like("matcha", fmin_hz=20, fmax_hz=7600)


def test_ddsp_svc_makes_the_mel_of_its_vocoders_config(read, tmp_path):
    content = {"data": {"block_size": 256}, "vocoder": {"ckpt": "pretrain/nsf/model"}}
    (tmp_path / "config.json").write_text(json.dumps({**HIFIGAN, "num_mels": 64}))
    with pytest.raises(InputError, match=r"nsf.config\.json, which is missing"):
        read(content)
    (tmp_path / "pretrain" / "nsf").mkdir(parents=True)
    (tmp_path / "pretrain" / "nsf" / "config.json").write_text(json.dumps(HIFIGAN))
    assert read(content) == like("hifigan")


ODD = st.sampled_from([None, True, -1, 0, 0.5, 1e40, "", "x", "${a}", [], [[1]], {}, {"a": 1}])


@given(st.data())
def test_any_odd_value_gives_a_mel_or_names_the_file(read, data):
    def spoilt(content):
        key = data.draw(st.sampled_from([*content, "base_config", "defaults"]))
        is_section = isinstance(content.get(key), dict) and content[key]
        return {**content, key: spoilt(content[key]) if is_section else data.draw(ODD)}

    for content, _ in READ:
        try:
            assert read(spoilt(content)).hop > 0
        except InputError as error:
            assert "config.yaml" in str(error)
