"""The paper's network, with the two small ones that may follow its sampler."""

from typing import Any

from wavegrad_tf.legacy.equaliser import Equaliser
from wavegrad_tf.legacy.settings import RefinerConfig
from wavegrad_tf.legacy.steadier import Steadier
from wavegrad_tf.paper import denoiser as paper


class Denoiser(paper.Denoiser):
    """Stored weights go by its name."""

    def __init__(self, config: RefinerConfig, **kwargs: Any) -> None:
        super().__init__(config, **kwargs)
        net, dtype = config.network, self.dtype_policy
        self.steadier = self.equaliser = None
        if net.steadier_channels:
            self.steadier = Steadier(config.network_mel, net.steadier_channels, dtype=dtype)
        if net.equaliser_channels:
            self.equaliser = Equaliser(config.network_mel, net.equaliser_channels, dtype=dtype)

    @property
    def finishers(self) -> tuple[Steadier | Equaliser, ...]:
        """In their order."""
        return tuple(finisher for finisher in (self.steadier, self.equaliser) if finisher)
