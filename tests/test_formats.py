"""What each release stored must open whole in this one.

`fixtures/v1` was written by `fixtures/make.py` with the first release. Never write it again: when
a format changes, add a folder.
"""

import shutil

import numpy as np
import pytest
from helpers import FIXTURES, snr_db

from wavegrad_tf import Checkpoints, NoiseSchedule, Vocoder, WaveGrad, load_dataset

RELEASES = sorted(path for path in FIXTURES.glob("v*") if path.is_dir())
pytestmark = pytest.mark.parametrize("release", RELEASES or [FIXTURES / "v1"], ids=lambda p: p.name)


@pytest.mark.parametrize("name", ["model.keras", "run", "saved_model", "model.tflite"])
def test_a_model_gives_the_same_audio(release, name):
    stored = np.load(release / "expected.npz")
    assert snr_db(stored["audio"], Vocoder.load(release / name)(stored["mel"], seed=1)) > 60


def test_a_run_goes_on_with_its_prepared_data(release, tmp_path):
    stored, run = (
        np.load(release / "expected.npz"),
        shutil.copytree(release / "run", tmp_path / "run"),
    )
    model = WaveGrad(WaveGrad.load(run).config)
    model.compile()
    model.fit(
        load_dataset(release / "shards", model.config),
        steps=3,
        callbacks=[Checkpoints(run)],
        verbose=0,
    )
    np.testing.assert_allclose(model.network.mel_conv.kernel, stored["kernel_at_step_3"], atol=1e-5)


def test_a_schedule_has_the_same_betas(release):
    assert NoiseSchedule.load(release / "schedule.json").betas == (1e-4, 0.02, 0.6)
