"""The mel in each program's config. What a file leaves out is as that program's source has it."""

import math
from pathlib import Path, PureWindowsPath
from typing import Any

from ..errors import require
from .rows import Key, Program, Section

_NO, _YES = "false|null|0", "true|1"
_BY_ITSELF = "so it normalises each utterance by itself, which cannot be undone"
_SHIFTED = {"framing": "shifted", "power_epsilon": 1e-9}
_VITS = {"framing": "shifted", "power_epsilon": 1e-6}
_LOG10 = {"log": "log10", "floor": 1e-10}
_LOGS = {"null|e": "ln", "10": "log10", "2": {"log": "ln", "log_gain": 1 / math.log(2)}}
_PADDINGS = {"reflect": "reflect", "constant": "zeros"}
_WINDOW = Key("window", "hann", {"hann|hamming": ...})
_MEL_BASE = Key("mel_base", 10, {"e": "ln", "10": "log10"})

_DIFFSINGER = "audio_sample_rate fft_size win_size hop_size audio_num_mel_bins fmin fmax"
_TACOTRON = "sampling_rate filter_length win_length hop_length n_mel_channels mel_fmin mel_fmax"
_PARALLEL_WAVEGAN = "sampling_rate fft_size win_length=null hop_size num_mels fmin=0 fmax=null"
_COQUI = {
    "preemphasis": Key("preemphasis", 0),
    "log": Key("log_func", "np.log10", {"np.log": "ln", "np.log10": "log10"}),
    "log_gain": Key("spec_gain", 20),
    # Mozilla TTS padded with zeros in the months in which it had both of these keys.
    "padding": lambda section: (
        "zeros"
        if section.shows("num_freq") and section.shows("hop_length")
        else Key("stft_pad_mode", "reflect", _PADDINGS)(section)
    ),
}


def _coqui_range(section: Section, high: float = 4.0, symmetric: bool = True) -> dict[str, Any]:
    """Decibels from `min_level_db` to 0, above `ref_level_db`, fill the range to `max_norm`."""
    if not section.get("signal_norm", True):
        require(
            not (section.shows("num_freq") and section.get("ref_level_db", 0)),
            "without signal_norm, Mozilla TTS took ref_level_db away until 2020, and later did not",
        )
        return {}
    high, least = section.get("max_norm", high) or 1, section.get("min_level_db", -100)
    low = -high if section.get("symmetric_norm", symmetric) else 0
    per_db = (high - low) / -least
    return {
        "log_gain": section.get("spec_gain", 20) * per_db,
        "log_offset": low - per_db * (section.get("ref_level_db", 20) + least),
        "clip": (low, high) if section.get("clip_norm", True) else None,
    }


def _coqui_statistics(section: Section) -> Path | bool:
    """The stated path is one on its author's machine."""
    if not (stated := section.get("stats_path", None)):
        return False
    if not section.get("signal_norm", True):
        require(
            section.shows("log_func"),
            "with a stats_path and no signal_norm, Mozilla TTS normalises and Coqui does not; "
            "set signal_norm to true, or stats_path to null",
        )
        return False
    paths = [section.folder / name for name in (PureWindowsPath(stated).name, "scale_stats.npy")]
    found = [path for path in paths if path.is_file()]
    require(
        found, f"the config asks for per-band statistics; put scale_stats.npy in {section.folder}"
    )
    return found[0]


def _espnet_statistics(section: Section) -> Path | bool:
    """The stated path is from its recipe's folder, which is above the config's."""
    if section.get("/normalize", None) != "global_mvn":
        return False
    stated = Path(section.get("/normalize_conf.stats_file", None) or "feats_stats.npz")
    folder = section.folder.absolute()
    paths = [*(up / stated for up in (folder, *folder.parents)), folder / stated.name]
    return next((path for path in paths if path.is_file()), True)


def _espnet_rate(section: Section) -> int:
    rate = str(section.get("fs", 16_000)).lower()
    return round(float(rate.removesuffix("k")) * (1000 if rate.endswith("k") else 1))


def _frames_in_ms(section: Section, rounds_hop: bool) -> dict[str, int]:
    """Mozilla TTS rounds the hop down first, and Coqui the window."""
    if hop := section.get("hop_length", None):
        return {"hop": hop, "window": section.get("win_length")}
    length, shift = section.get("frame_length_ms"), section.get("frame_shift_ms")
    hop, window = (int(ms / 1000 * section.get("sample_rate")) for ms in (shift, length))
    return {"hop": hop, "window": int(hop * length / shift) if rounds_hop else window}


def _mozilla_fft(section: Section) -> int:
    return section.get("fft_size", 0) or 2 * (section.get("num_freq") - 1)


def _rate_for_features(section: Section) -> dict[str, int]:
    rate = section.get("sampling_rate_for_feats|sampling_rate")
    return {
        "sample_rate": rate,
        "hop": section.get("hop_size") * rate // section.get("sampling_rate"),
    }


def _nemo_samples(section: Section, name: str, seconds: float) -> int:
    return section.get(f"n_{name}", 0) or int(
        section.get(name, seconds) * section.get("sample_rate", 16_000)
    )


# fmt: off
# Of those with the same keys, the first that shows a sign counts. Without one, all must agree.
PROGRAMS = (
    Program(
        "HiFi-GAN", "sampling_rate n_fft win_size hop_size num_mels fmin fmax", _SHIFTED,
        sections=("", "feat_extractor", "mel_fn"),  # As CosyVoice and Seed-VC 2 call its function.
    ),
    Program(
        "ParallelWaveGAN", _PARALLEL_WAVEGAN,
        {**_LOG10, "hop": _rate_for_features, "window_shape": _WINDOW},
        statistics=lambda _: True, divides=lambda _: True,
    ),
    Program(
        "ParallelWaveGAN of 2021 and 2022", _PARALLEL_WAVEGAN,
        {**_LOG10, "hop": _rate_for_features, "window_shape": _WINDOW,
         "log": Key("log_base", 10, _LOGS)},
        keys="log_base",
    ),
    Program(
        "Coqui's VITS", "sample_rate fft_size win_length hop_length num_mels mel_fmin=0 "
        "mel_fmax=null", _VITS, ("audio",), keys="/model=vits|delightful_tts", signs="/model",
    ),
    Program(
        "Mozilla TTS", "sample_rate - - - num_mels mel_fmin=0 mel_fmax=null",
        {**_COQUI, "hop": lambda keys: _frames_in_ms(keys, rounds_hop=True), "fft": _mozilla_fft},
        ("audio",), keys="signal_norm symmetric_norm max_norm fft_size|num_freq !log_func",
        signs="signal_norm", statistics=_coqui_statistics, scaling=_coqui_range,
    ),
    Program(
        "Mozilla TTS of 2018", "sample_rate - - - num_mels =0 =null",
        {**_COQUI, "hop": lambda keys: _frames_in_ms(keys, rounds_hop=False), "fft": _mozilla_fft},
        keys="num_freq frame_shift_ms min_level_db text_cleaner", signs="text_cleaner",
        scaling=lambda keys: _coqui_range(keys, 1, symmetric=False),
    ),
    Program(
        "Coqui", "sample_rate fft_size - - num_mels mel_fmin=0 mel_fmax=null",
        {**_COQUI, "hop": lambda keys: _frames_in_ms(keys, rounds_hop=False), "floor": 1e-8},
        ("audio",), signs="log_func spec_gain ref_level_db stats_path",
        needs=(Key("do_amp_to_db_mel", True, {_YES: ...}),),
        statistics=_coqui_statistics, scaling=_coqui_range,
    ),
    Program(
        "F5-TTS", "target_sample_rate n_fft win_length hop_length n_mel_channels =0 =null",
        {"scale": Key("mel_spec_type", "vocos", {"vocos": "htk", "bigvgan": _SHIFTED})},
        ("model.mel_spec",),
    ),
    Program(
        "SingingVocoders", _DIFFSINGER, {"framing": "shifted", "floor": 1e-9},
        keys="!mel_base", signs="DataIndexPath crop_mel_frames",
    ),
    Program(
        "OpenVPI's DiffSinger", _DIFFSINGER, {"framing": "shifted", "log": _MEL_BASE},
        signs=r"mel_base vocoder=(.*\.)?NsfHifiGAN task_cls=training\.(acoustic|variance)_task.*",
    ),
    Program(
        "the original DiffSinger", _DIFFSINGER,
        {"log": "log10", "padding": "zeros", "floor": Key("wav2spec_eps", 1e-10),
         "fmin_hz": Key("fmin", means={"-1": 0, ".*": ...}),
         "fmax_hz": Key("fmax", means={"-1": None, ".*": ...})},
        signs=r"vocoder=(.*\.)?(pwg|hifigan)",
    ),
    Program(
        "a DiffSinger voicebank", "sample_rate=44100 fft_size=2048 win_size=2048 hop_size=512 "
        "num_mel_bins=128 mel_fmin=40 mel_fmax=16000",
        {"framing": "shifted", "log": _MEL_BASE,
         "scale": Key("mel_scale", "slaney", {"slaney": ...}, "whose filters' norm is not stated")},
        keys=r"acoustic|model=.*\.onnx vocoder|num_mel_bins", signs="acoustic model",
    ),
    Program(
        "ESPnet2", "- n_fft=1024 win_length=null hop_length=256 n_mels=80 fmin=80 fmax=7600",
        {"sample_rate": _espnet_rate, "window_shape": _WINDOW, "norm": "area", "floor": 1e-10,
         "log": Key("log_base", 10, _LOGS), "padding": Key("pad_mode", "reflect", _PADDINGS),
         "scale": Key("htk", False, {_NO: "slaney", _YES: "htk"}),
         "framing": Key("center", True, {_NO: "unpadded", _YES: "centred"})},
        ("feats_extract_conf",), keys="/feats_extract_conf", signs="/feats_extract_conf",
        needs=(Key("/feats_extract", "fbank", {"fbank": ...}, "which is no mel"),
               Key("/normalize", None, {"null|global_mvn": ...}, _BY_ITSELF),
               Key("normalized", False, {_NO: ...})),
        statistics=_espnet_statistics, subtracts=Key("/normalize_conf.norm_means", True),
        divides=Key("/normalize_conf.norm_vars", True),
    ),
    Program(
        "NeMo", "sample_rate=16000 n_fft=null - - features|nfilt=64 lowfreq=0 highfreq=null",
        {"window": lambda keys: _nemo_samples(keys, "window_size", 0.02),
         "hop": lambda keys: _nemo_samples(keys, "window_stride", 0.01),
         "norm": Key("mel_norm", "slaney", {"slaney": "area", _NO: "peak"}),
         "framing": Key("exact_pad|stft_exact_pad", False, {_NO: "centred", _YES: "shifted"}),
         "window_shape": Key("stft_conv", False, {_NO: "symmetric-hann", _YES: "hann"}),
         "preemphasis": Key("preemph", 0.97), "power": Key("mag_power", 2),
         "power_epsilon": Key("use_grads", False, {_NO: 0, _YES: 1e-5}),
         "floor": Key("log_zero_guard_value", 2**-24, {"tiny": 2**-126, "eps": 2**-23, ".*": ...}),
         "floor_added": Key("log_zero_guard_type", "add", {"add": True, "clamp": False}),
         "log": Key("log", True, {_YES: "ln", _NO: {"log": "none", "floor_added": False}})},
        ("model.preprocessor", "preprocessor"), keys="_target_|features|nfilt",
        signs="_target_ features nfilt",
        needs=(Key("_target_", "", {"|.*(MelSpectrogramPreprocessor|FilterbankFeatures)": ...}),
               Key("normalize", "per_feature", {f"{_NO}|NA": ...}, _BY_ITSELF),
               Key("window", "hann", {"hann": ...}), Key("frame_splicing", 1, {"1": ...})),
    ),
    Program(  # Its statistics are undone in the mel that `synthesise` returns.
        "Matcha-TTS", "sample_rate n_fft win_length hop_length n_feats f_min f_max", _SHIFTED,
        ("", "data"),
    ),
    Program(  # Forks pass more of torchaudio's arguments on.
        "Vocos", "sample_rate=24000 n_fft=1024 win_length=null hop_length=256 n_mels=100 f_min=0 "
        "f_max=null",
        {"framing": Key("padding", "center", {"center": "centred", "same": "shifted"}),
         "scale": Key("mel_scale", "htk", {"htk|slaney": ...}), "floor": Key("clip_val", 1e-7),
         "norm": Key("norm", None, {"null": "peak", "slaney": "area"}), "power": Key("power", 1)},
        ("feature_extractor.init_args", "model.init_args.feature_extractor.init_args"),
        keys="sample_rate|n_mels|encodec_model", signs="sample_rate n_mels",
        needs=(Key("/feature_extractor.class_path|/model.init_args.feature_extractor.class_path",
                   means={r".*\.MelSpectrogramFeatures": ...}, refusal="which is no mel of ours"),),
    ),
    Program(
        "FastSpeech 2", "audio.sampling_rate stft.filter_length stft.win_length stft.hop_length "
        "mel.n_mel_channels mel.mel_fmin mel.mel_fmax", sections=("preprocessing",),
    ),
    Program(
        "Seed-VC", "/preprocess_params.sr n_fft win_length hop_length n_mels fmin=0 fmax=null",
        _SHIFTED, ("preprocess_params.spect_params",), signs="/model_params.DiT",
    ),
    Program(  # It leaves torchaudio's filters at their default of 16 kHz.
        "StyleTTS 2", "/preprocess_params.sr n_fft win_length hop_length "
        "n_mels|/model_params.n_mels=80 =0 =null",
        {"scale": "htk", "power": 2, "log_gain": 0.25, "log_offset": 1, "floor_added": True,
         "filter_rate": 16_000},
        ("preprocess_params.spect_params",), signs="/ASR_config /model_params.n_token",
    ),
    Program("VITS, RVC or so-vits-svc", _TACOTRON, _VITS, ("data",), signs="/train.c_mel"),
    Program("Glow-TTS", _TACOTRON, sections=("data",), signs="/model.n_blocks_dec"),
)
# fmt: on
