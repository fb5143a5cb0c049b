"""Frozen, validated settings. Every model and export carries its own."""

from wavegrad_tf.config.presets import PRESETS, preset
from wavegrad_tf.config.sections import Config, DiffusionConfig, NetworkConfig, TrainingConfig
from wavegrad_tf.core.mel.settings import MelConfig

__all__ = [
    "PRESETS",
    "Config",
    "DiffusionConfig",
    "MelConfig",
    "NetworkConfig",
    "TrainingConfig",
    "preset",
]
