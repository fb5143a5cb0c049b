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


@pytest.mark.parametrize(
    "name", ["model.keras", "run", "saved_model", "model.tflite", "mobile/run"]
)
def test_a_model_gives_the_same_audio(release, name):
    stored = np.load((release / name).parent / "expected.npz")
    assert snr_db(stored["audio"], Vocoder.load(release / name)(stored["mel"], seed=1)) > 60


@pytest.mark.parametrize("recipe", [".", "mobile"])
def test_a_run_goes_on_with_its_prepared_data(release, recipe, tmp_path):
    stored = np.load(release / recipe / "expected.npz")
    run = shutil.copytree(release / recipe / "run", tmp_path / "run")
    model = WaveGrad(WaveGrad.load(run).config)
    model.compile()
    model.fit(
        load_dataset(release / recipe / "shards", model.config),
        steps=3,
        callbacks=[Checkpoints(run)],
        verbose=0,
    )
    np.testing.assert_allclose(model.network.mel_conv.kernel, stored["kernel_at_step_3"], atol=1e-5)


def test_a_schedule_has_the_same_betas(release):
    assert NoiseSchedule.load(release / "schedule.json").betas == (1e-4, 0.02, 0.6)
