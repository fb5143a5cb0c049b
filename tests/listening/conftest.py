import numpy as np
import pytest
import soundfile
from helpers import voice
from listening.examples import TRUTH

from wavegrad_tf.listening.making import make_test


@pytest.fixture(scope="module")
def systems(tmp_path_factory):
    """They differ in rate, level, length, channels and format."""
    root, folders = tmp_path_factory.mktemp("systems"), {}
    for i, (name, rate, suffix) in enumerate(
        zip(TRUTH, (48_000, 16_000, 24_000), ("flac", "wav", "wav"), strict=True)
    ):
        (folder := root / str(i)).mkdir()
        folders[name] = folder
        for clip in range(6):
            audio = voice(0.45 + 0.02 * i, rate, seed=clip) * 0.1**i
            soundfile.write(
                folder / f"utterance{clip}.{suffix}",
                np.stack([audio] * (1 + i % 2), 1),
                rate,
                "PCM_24",
            )
    return folders


@pytest.fixture(scope="module")
def made(systems, tmp_path_factory):
    folder = tmp_path_factory.mktemp("listening") / "test"
    return folder, make_test(systems, folder, ratings=2, seed=0)
