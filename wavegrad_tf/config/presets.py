"""The models that can be asked for by name."""

from wavegrad_tf.config.sections import Config
from wavegrad_tf.core.betas import harmonic_betas
from wavegrad_tf.core.errors import unknown

_BASE = Config()

_LARGE = _BASE.replace(repeats=2, up_dilations=[(1, 2, 4, 8)] * 5, crop_frames=60)

_SMALL = _BASE.replace(
    mel_channels=192,
    up_channels=(128, 128, 64, 32, 32),
    wave_channels=8,
    down_channels=(32, 32, 64, 128),
    batch_size=8,
    learning_rate=5e-4,
)

_MOBILE = _SMALL.replace(
    bounded=True,
    prior="shaped",
    warm_start=8,
    low_band_start=96,
    refits=1,
    deterministic=True,
    sharpen=True,
    schedule=(0.1,),
    clamp="none",
    loss="spectral",
    optimizer="muon",
    learning_rate=2e-3,
    warmup_steps=100,
    crop_frames=64,
    batch_size=6,
    gain_db=12,
)

_TINY = _MOBILE.replace(
    mel_channels=48,
    up_channels=(48, 32, 16, 8, 8),
    wave_channels=4,
    down_channels=(8, 16, 16, 32),
    equaliser_channels=24,
    pitched=True,
    warm_start=6,
    low_band_start=24,
)

# A longer start scores higher, but takes more time and magnifies rounding.
_DEVICE = _TINY.replace(steadier_channels=32, warm_start=8, low_band_start=56, restorer=True)

_HARMONIC = _BASE.replace(
    family="harmonic",
    training_schedule="harmonic-1000",
    schedule=harmonic_betas(4),
    clamp="none",
    refit_steps=True,
    fresh_noise=True,
    temperature=0.5,
    sharpen=True,
    restorer=True,
    optimizer="muon",
    learning_rate=6e-3,
    warmup_steps=30,
    average_decay=0.99,
    weight_decay=0.05,
    momentum=0.9,
    xla=True,
    consistency=16,
    crop_frames=40,
    batch_size=4,
    gain_db=8,
)

PRESETS = {
    "base": _BASE,
    "large": _LARGE,
    "small": _SMALL,
    "mobile": _MOBILE,
    "device": _DEVICE,
    "tiny": _TINY,
    "harmonic": _HARMONIC,
    "harmonic-tiny": _HARMONIC.replace(
        width=32, blocks=3, restorer=False, schedule=harmonic_betas(3)
    ),
}


def preset(name: str) -> Config:
    if name not in PRESETS:
        raise unknown("preset", name, PRESETS)
    return PRESETS[name]
