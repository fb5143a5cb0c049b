"""The seeded noise in NumPy, so that a seed means the same on TFLite."""

import numpy as np

_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)  # Philox 4×32-10 (Salmon et al., 2011).
_KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
_LOW = 0xFFFFFFFF


def normal(seed: int, row: int, offset: int, samples: int) -> np.ndarray:
    """Float32 `[samples]`: one row of `noise.seeded_noise`, from position `offset` on."""
    a: np.ndarray = np.arange(offset // 4, (offset + samples + 3) // 4, dtype=np.uint64)
    b, c, d = 0 * a, 0 * a + row, 0 * a
    for round_ in range(10):
        low_key, high_key = (seed + round_ * _KEY_STEPS[0]) & _LOW, round_ * _KEY_STEPS[1] & _LOW
        p, q = a * _MULTIPLIERS[0], c * _MULTIPLIERS[1]
        a, b, c, d = q >> 32 ^ b ^ low_key, q & _LOW, p >> 32 ^ d ^ high_key, p & _LOW
    uniform = (np.stack([a, b, c, d], axis=1) & 0x7FFFFF).astype(np.float32) / 2**23
    radius = np.sqrt(-2 * np.log(np.maximum(uniform[:, ::2], 1e-7)))  # Box-Muller.
    angle = 2 * np.pi * uniform[:, 1::2]
    pairs = np.stack([radius * np.sin(angle), radius * np.cos(angle)], axis=-1)
    return pairs.ravel()[offset % 4 :][:samples]
