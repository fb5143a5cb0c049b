"""What the page needs to make and to judge a mel, without knowing any convention."""

from typing import Any

import numpy as np

from wavegrad_tf.core.mel import bands, harmonics, orientation, plausibility
from wavegrad_tf.core.mel.settings import MelConfig


def constants(config: MelConfig) -> dict[str, Any]:
    slopes, intercepts = bands.log_line(config)
    filters = [np.trim_zeros(weights, "b") for weights in bands.filterbank(config).T]
    return {
        "window": bands.hann(config).tolist(),
        "lead": config.lead - config.skip,
        "shortest": config.shortest,
        "top_range": min(bands.top_range(config), 1000),
        "filters": [
            [len(weights) - len(cut := np.trim_zeros(weights, "f")), cut.tolist()]
            for weights in filters
        ],
        "limits": np.clip(bands.log_limits(config), -100, 100).tolist(),
        "slopes": slopes.tolist(),
        "intercepts": intercepts.tolist(),
        "loudest": plausibility.loudest(config).tolist(),
        "shares": plausibility.shares(config).tolist(),
        "roughness": [row.tolist() for row in plausibility.roughness_of_noise(config)],
        "cliffs": [plausibility.rate_of_cliff(band, config) for band in range(config.mels)],
        "layouts": [
            {"name": plausibility.band_names(rival), "bands": harmonics.low_bands(rival).tolist()}
            for rival in sorted(plausibility.layouts(config), key=lambda rival: rival != config)
        ],
        "rivals": {
            mels: {
                "bands": harmonics.low_bands(rival).tolist(),
                "silence": bands.silence(rival).tolist(),
            }
            for mels, rival in orientation.rivals(config).items()
        },
        "weights": orientation.WEIGHTS,
    }
