"""The front end and each named convention, against librosa or the peer's own code."""

import librosa
import numpy as np
import pytest
import scipy.signal
from helpers import TINY, needs, peer, voice
from hypothesis import given
from hypothesis import strategies as st

from wavegrad_tf import InputError, InputWarning
from wavegrad_tf.core.mel.analysis import analyse, mel_blocks
from wavegrad_tf.core.mel.bands import from_log, to_log
from wavegrad_tf.core.mel.conventions import CONVENTIONS, convention
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.dsp.mel import convert_values, mel_spectrogram


def bands(
    x,
    rate,
    fft,
    window,
    hop,
    mels,
    low,
    high,
    htk=False,
    shifted=False,
    power=1,
    add=0,
    pad="reflect",
):
    if shifted:
        x = np.pad(x, (fft - hop) // 2, "reflect")
    stft = librosa.stft(
        x, n_fft=fft, win_length=window, hop_length=hop, center=not shifted, pad_mode=pad
    )
    norm = None if htk else "slaney"
    filters = librosa.filters.mel(
        sr=rate, n_fft=fft, n_mels=mels, fmin=low, fmax=high, htk=htk, norm=norm
    )
    return (filters @ (np.abs(stft) ** 2 + add) ** (power / 2)).T


def ln(x, floor=1e-5):
    return np.log(np.maximum(x, floor))


def log10(x, floor=1e-5):
    return np.log10(np.maximum(x, floor))


def hifigan(x, rate=22050, mels=80, high=8000):
    return ln(bands(x, rate, 1024, 1024, 256, mels, 0, high, shifted=True, add=1e-9))


def parallel_wavegan(x, rate=22050):
    return log10(bands(x, rate, 1024, 1024, 256, 80, 80, 7600), 1e-10)


def lmnt(x):
    normalised = bands(x, 22050, 2048, 1200, 300, 128, 20, 11025, htk=True) / np.sqrt(450)
    return np.clip((20 * log10(normalised) + 80) / 100, 0, 1)


def ivanvovk(x):
    power = bands(x, 22050, 1024, 1024, 300, 80, 80, 8000, htk=True, power=2)[:-1]
    return np.log10(np.where(power > 0, power, 1))


def coqui(x):
    decibels = 20 * log10(bands(x, 22050, 1024, 1024, 256, 80, 0, 11025))
    return np.clip(8 * (decibels + 80) / 100 - 4, -4, 4)


def rayhane(x):
    emphasised = scipy.signal.lfilter([1, -0.97], [1], x)
    power = bands(emphasised, 22050, 2048, 1100, 275, 80, 55, 7600, power=2, pad="constant")
    return np.clip(8 * (20 * log10(power) - 20 + 100) / 100 - 4, -4, 4)


def styletts2(x):
    return (np.log(1e-5 + bands(x, 16000, 2048, 1200, 300, 80, 0, 8000, htk=True, power=2)) + 4) / 4


def tacotron2(x):
    return ln(bands(x, 22050, 1024, 1024, 256, 80, 0, 8000))


def nemo(x):
    stft = librosa.stft(x, n_fft=1024, hop_length=256, window=np.hanning(1024), pad_mode="reflect")
    return np.log(
        librosa.filters.mel(sr=22050, n_fft=1024, n_mels=80, fmax=8000) @ abs(stft) + 1e-5
    ).T


def tortoise(x):
    how = {"n_fft": 1024, "hop_length": 256, "n_mels": 80, "fmax": 8000, "pad_mode": "reflect"}
    return ln(librosa.feature.melspectrogram(y=x, htk=True, **how)).T


def whisper(x, mels=80):
    log = log10(bands(x, 16000, 400, 400, 160, mels, 0, 8000, power=2)[:-1], 1e-10)
    return (np.maximum(log, log.max() - 8) + 4) / 4


def kaldi(x):
    peer("wavegrad.params")
    from torchaudio.compliance.kaldi import fbank

    return with_torch(lambda y: fbank(32768 * y, num_mel_bins=80).T[None], x)


def torchaudios(x):
    peer("wavegrad.params")
    from torchaudio.transforms import MelSpectrogram

    return with_torch(MelSpectrogram(), np.float32(x))


def shifted(x, rate, fft, hop, mels, low, high, add=1e-9):
    return ln(bands(x, rate, fft, fft, hop, mels, low, high, shifted=True, add=add))


REFERENCES = {
    "bigvgan-22k-full-band": lambda x: hifigan(x, high=11025),
    "bigvgan-44k-256x": lambda x: hifigan(x, 44100, 128, 22050),
    "espnet-vctk": lambda x: log10(bands(x, 24000, 2048, 1200, 300, 80, 80, 7600), 1e-10),
    "cosyvoice2": lambda x: shifted(x, 24000, 1920, 480, 80, 0, 8000),
    "cosyvoice3": lambda x: shifted(x, 24000, 1920, 480, 80, 0, 12000),
    "f5-tts": lambda x: ln(bands(x, 24000, 1024, 1024, 256, 100, 0, 12000, htk=True)),
    "diffsinger": lambda x: shifted(x, 44100, 2048, 512, 128, 40, 16000, add=0),
    "nemo": nemo,
    "tortoise": tortoise,
    "xtts": tortoise,
    "whisper": whisper,
    "whisper-128": lambda x: whisper(x, 128),
    "kaldi": kaldi,
    "torchaudio": torchaudios,
    "librosa-db": lambda x: librosa.power_to_db(librosa.feature.melspectrogram(y=x)).T,
    "wavegrad": lambda x: ln(bands(x, 24000, 2048, 1200, 300, 128, 20, 12000)),
    "tacotron2": tacotron2,
    "fastspeech2": tacotron2,
    "matcha": hifigan,
    "grad-tts": hifigan,
    "bigvgan-44k": lambda x: ln(
        bands(x, 44100, 2048, 2048, 512, 128, 0, 22050, shifted=True, add=1e-9)
    ),
    "rayhane": rayhane,
    "styletts2": styletts2,
    "hifigan": hifigan,
    "bigvgan-22k": hifigan,
    "bigvgan-24k": lambda x: hifigan(x, 24000, 100, 12000),
    "parallel-wavegan": parallel_wavegan,
    "tensorflowtts": parallel_wavegan,
    "vocos": lambda x: ln(bands(x, 24000, 1024, 1024, 256, 100, 0, 12000, htk=True), 1e-7),
    "speecht5": lambda x: parallel_wavegan(x, 16000),
    "lmnt": lmnt,
    "ivanvovk": ivanvovk,
    "coqui": coqui,
    "coqui-libritts": lambda x: log10(bands(x, 24000, 1024, 1024, 256, 80, 50, 7600)),
}


@pytest.mark.parametrize("name", CONVENTIONS)
def test_a_convention_equals_librosa(name):
    config = CONVENTIONS[name]
    audio = np.concatenate(
        [voice(0.3, config.sample_rate), np.zeros(5000), voice(0.21, config.sample_rate)]
    )
    for made in (
        analyse(audio, config.sample_rate, config)[0],
        mel_spectrogram(np.float32(audio), config),
    ):
        np.testing.assert_allclose(made, REFERENCES[name](audio), atol=2e-3, rtol=1e-4)


def with_torch(function, audio):
    import torch

    return function(torch.tensor(audio)[None])[0].numpy().T


def bigvgans(audio, rate, mels, high, fft=1024):
    function = peer("bigvgan.meldataset").mel_spectrogram
    return with_torch(lambda y: function(y, fft, mels, rate, fft // 4, fft, 0, high), audio)


def speecht5s(audio):
    extractor = needs("transformers").SpeechT5FeatureExtractor()
    return extractor(audio_target=audio, sampling_rate=16000)["input_values"][0]


def parallel_wavegans(audio):
    unused = ("parallel_wavegan.datasets", "parallel_wavegan.utils")
    function = peer("parallel_wavegan.bin.preprocess", *unused).logmelfilterbank
    return function(audio, 22050, fmin=80, fmax=7600)


def styletts2s(audio):
    """Its project calls torchaudio in this way, without a sample rate."""
    peer("wavegrad.params")
    from torchaudio.transforms import MelSpectrogram

    transform = MelSpectrogram(n_mels=80, n_fft=2048, win_length=1200, hop_length=300)
    return (np.log(1e-5 + with_torch(transform, audio)) + 4) / 4


def whispers(audio):
    extractor = needs("transformers").WhisperFeatureExtractor()
    return extractor(audio, sampling_rate=16000, padding=False)["input_features"][0].T


OWN_CODE = {
    "whisper": whispers,
    "cosyvoice2": lambda x: bigvgans(x, 24000, 80, 8000, 1920),  # It calls Matcha's copy of this.
    "bigvgan-44k": lambda x: bigvgans(x, 44100, 128, None, 2048),
    "styletts2": styletts2s,
    "bigvgan-22k": lambda x: bigvgans(x, 22050, 80, 8000),
    "bigvgan-24k": lambda x: bigvgans(x, 24000, 100, None),
    "vocos": lambda x: with_torch(
        peer("vocos.feature_extractors", "encodec").MelSpectrogramFeatures(), x
    ),
    "speecht5": speecht5s,
    "parallel-wavegan": parallel_wavegans,
}


@pytest.mark.parametrize("name", OWN_CODE)
def test_a_convention_equals_its_owners_code(name):
    config = CONVENTIONS[name]
    audio = voice(0.3, config.sample_rate)
    np.testing.assert_allclose(mel_spectrogram(audio, config), OWN_CODE[name](audio), atol=2e-3)


@given(
    window=st.integers(40, 128),
    hop=st.integers(9, 20),
    framing=st.sampled_from(["centred", "shifted", "unpadded"]),
    norm=st.sampled_from(["area", "peak"]),
)
def test_any_window_framing_and_norm_equal_librosas(window, hop, framing, norm):
    config, audio = MelConfig(8000, 128, window, hop, 12, framing=framing, norm=norm), voice(0.1)
    padded = np.pad(audio, (128 - hop) // 2 * (framing == "shifted"), "reflect")
    how = {"n_fft": 128, "win_length": window, "hop_length": hop, "center": framing == "centred"}
    how |= {"n_mels": 12, "fmin": 20, "norm": "slaney" if norm == "area" else None, "power": 1}
    wanted = ln(librosa.feature.melspectrogram(y=padded, sr=8000, pad_mode="reflect", **how)).T
    for made in (analyse(audio, 8000, config)[0], mel_spectrogram(audio, config)):
        assert len(made) - len(wanted) in (0, framing == "shifted" and hop % 2)
        np.testing.assert_allclose(made[: len(wanted)], wanted, atol=2e-3)


def test_statistics_and_preemphasis(tmp_path):
    statistics = np.random.default_rng(0).uniform(0.5, 2, (2, 80))
    np.save(tmp_path / "stats.npy", statistics)
    config = TINY.replace(
        mel=convention(f"TensorFlowTTS:{tmp_path / 'stats.npy'}"), factors=[8, 8, 4]
    )
    audio = voice(0.3, 22050)
    wanted = parallel_wavegan(scipy.signal.lfilter([1, -0.97], [1], audio))
    made = mel_spectrogram(audio, config.replace(preemphasis=0.97).mel)
    np.testing.assert_allclose(made, (wanted - statistics[0]) / statistics[1], atol=2e-3)


def test_a_normalised_convention_without_statistics_warns():
    with pytest.warns(InputWarning, match="stats.npy"):
        convention("parallel-wavegan")
    with pytest.raises(InputError, match="did you mean tacotron2"):
        convention("tacotron")


@given(samples=st.integers(1, 300))
def test_clips_shorter_than_a_window_are_reflected_as_numpy_does(samples):
    audio = np.random.default_rng(samples).normal(0, 0.1, samples).astype(np.float32)
    padded = np.pad(audio, 64, "reflect")
    stft = librosa.stft(padded, n_fft=128, win_length=96, hop_length=24, center=False)
    wanted = librosa.filters.mel(sr=8000, n_fft=128, n_mels=20, fmin=20) @ np.abs(stft)
    np.testing.assert_allclose(
        np.exp(mel_spectrogram(audio, TINY.mel)), np.maximum(wanted.T, 1e-5), atol=1e-6
    )


@given(
    cuts=st.lists(st.integers(0, 3000), max_size=8),
    framing=st.sampled_from(["centred", "centred-drop-last", "shifted"]),
)
def test_a_clip_in_pieces_gives_the_mel_of_the_whole(cuts, framing):
    config, audio = TINY.replace(framing=framing, preemphasis=0.9).mel, voice(0.376)
    pieces = np.concatenate(list(mel_blocks(np.split(audio, sorted(cuts)), config)))
    np.testing.assert_allclose(pieces, mel_spectrogram(audio, config), atol=1e-5)


def test_conversion_is_exact_where_only_the_compression_differs():
    audio = voice(0.5)
    other = TINY.replace(
        log="log10", log_gain=20, log_offset=3, mean=list(range(20)), deviation=[2] * 20
    ).mel
    given = mel_spectrogram(audio, other).numpy()
    for converted in (
        convert_values(given, other, TINY.mel),
        from_log(to_log(given, other), TINY.mel),
    ):
        np.testing.assert_allclose(converted, mel_spectrogram(audio, TINY.mel), atol=1e-4)
