"""The one place that knows all three families."""

from typing import Any

from wavegrad_tf.config import Config
from wavegrad_tf.core.errors import InputError
from wavegrad_tf.family.sampling import Family, Network
from wavegrad_tf.harmonic import family as harmonic
from wavegrad_tf.harmonic.network import HarmonicDenoiser
from wavegrad_tf.legacy import adoption
from wavegrad_tf.legacy import family as refiner
from wavegrad_tf.legacy.network import Denoiser
from wavegrad_tf.paper import family as paper

_FAMILIES: dict[str, Family] = {"paper": paper, "harmonic": harmonic, "refiner": refiner}


def family_of(config: Config) -> Family:
    return _FAMILIES[config.family]


def new_network(config: Config, **kwargs: Any) -> Network:
    """The paper's family and the refiner share a network, so one model can sample as either."""
    kind = HarmonicDenoiser if config.family == "harmonic" else Denoiser
    return kind(config, **kwargs)


def adopt(network: Network, source: Network, seed: int) -> None:
    """Makes `network` predict what `source` does."""
    if "harmonic" not in (network.config.family, source.config.family):
        adoption.adopt(network, source, seed)
    elif differences := source.config.differences(network.config, "network"):
        raise InputError(
            f"those weights have another shape: {'; '.join(differences)}. "
            "Keep their settings, or train from a preset"
        )
    else:
        network.set_weights(source.get_weights())
