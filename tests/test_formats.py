"""What each release stored must open whole in this one.

Each folder in `fixtures` was written by `fixtures/make.py` of its time. Never write one again:
when a format changes, add a folder.
"""

import shutil

import numpy as np
import pytest
from helpers import FIXTURES, snr_db

from wavegrad_tf import Checkpoints, NoiseSchedule, Vocoder, WaveGrad, load_dataset

RELEASES = sorted(path for path in FIXTURES.glob("v*") if path.is_dir())
MODELS = ["v1/saved_model", "v1/model.tflite"]
MODELS += [f"{r.name}/{name}" for r in RELEASES for name in ("model.keras", "run", "mobile/run")]


@pytest.mark.parametrize("name", MODELS)
def test_a_model_gives_the_same_audio(name):
    stored = np.load((FIXTURES / name).parent / "expected.npz")
    assert snr_db(stored["audio"], Vocoder.load(FIXTURES / name)(stored["mel"], seed=1)) > 60


def test_a_model_with_the_restorer_and_both_finishers_gives_the_same_audio():
    folder = FIXTURES / "v2" / "device"
    stored = np.load(folder / "expected.npz")
    made = Vocoder.load(folder / "model.keras")(stored["mel"])
    assert snr_db(stored["audio"], made) > 40  # The choice of a pitch magnifies a CPU's rounding.


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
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


def test_a_schedule_has_the_same_betas():
    assert NoiseSchedule.load(FIXTURES / "v1" / "schedule.json").betas == (1e-4, 0.02, 0.6)
