"""Settings that would do nothing, or that cannot train together."""

from collections.abc import Mapping
from typing import Any

from wavegrad_tf.core.errors import require


def refuse_idle(before: Any, after: Any, asked: Mapping[str, Any]) -> None:
    """Refuses what `asked` newly turns on in a `Config`. Stored models keep what they have."""
    if after.mel != before.mel:
        after.mel.check_limits()
    how, is_harmonic = after.diffusion, after.family == "harmonic"
    needs = {
        "restorer": (how.sharpen, "sharpen"),
        "low_band_start": (how.warm_start, "a warm_start"),
        "pitched": (how.warm_start, "a warm_start"),
        "consistency": (is_harmonic, "a harmonic model"),
        "refit_steps": (is_harmonic, "a harmonic model"),
    }
    for name, (is_met, need) in needs.items():
        is_new = asked.get(name) and asked[name] != getattr(before.diffusion, name)
        require(is_met or not is_new, f"{name} does nothing without {need}")
    require(
        _can_train(after) or not _can_train(before),
        'an equaliser and a steadier follow the sampler, so they learn only with loss="spectral"',
    )


def _can_train(config: Any) -> bool:
    has_finishers = config.network.equaliser_channels or config.network.steadier_channels
    return not has_finishers or config.training.loss == "spectral"
