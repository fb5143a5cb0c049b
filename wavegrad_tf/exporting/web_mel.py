"""What the page needs to make and to judge a mel, without knowing any convention."""

from typing import Any

import numpy as np

from wavegrad_tf.core.mel import bands, harmonics, orientation, plausibility
from wavegrad_tf.core.mel.settings import MelConfig


def constants(config: MelConfig) -> dict[str, Any]:
    slopes, intercepts = bands.log_line(config)
    filters = [np.trim_zeros(own, "b") for own in bands.filterbank(config).T]
    return {
        "window": bands.hann(config).tolist(),
        "lead": config.lead - config.skip,
        "shortest": config.shortest,
        "top_range": min(bands.top_range(config), 1000),
        "filters": [
            [len(own) - len(cut := np.trim_zeros(own, "f")), cut.tolist()] for own in filters
        ],
        "limits": np.clip(bands.log_limits(config), -100, 100).tolist(),
        "slopes": slopes.tolist(),
        "intercepts": intercepts.tolist(),
        "loudest": plausibility.loudest(config).tolist(),
        "shares": plausibility.shares(config).tolist(),
        "roughness": [own.tolist() for own in plausibility.roughness_of_noise(config)],
        "cliffs": [plausibility.rate_of_cliff(band, config) for band in range(config.mels)],
        "layouts": [
            {"name": plausibility.band_names(own), "bands": harmonics.low_bands(own).tolist()}
            for own in sorted(plausibility.layouts(config), key=lambda own: own != config)
        ],
        "rivals": {
            mels: {
                "bands": harmonics.low_bands(own).tolist(),
                "silence": bands.silence(own).tolist(),
            }
            for mels, own in orientation.rivals(config).items()
        },
        "weights": orientation.WEIGHTS,
    }
