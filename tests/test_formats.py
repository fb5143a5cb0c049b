"""What each release stored must open whole in this one.

Each folder in `fixtures` was written by `fixtures/make.py` of its time. Never write one again:
when a format changes, add a folder.
"""

import shutil

import numpy as np
import pytest
from helpers import FIXTURES, snr_db

from wavegrad_tf import Checkpoints, NoiseSchedule, Vocoder, WaveGrad, load_dataset

RUNS = ["v1", "v1/mobile", "v2", "v2/mobile", "v3"]
MODELS = ["v1/saved_model", "v1/model.tflite", *(f"{own}/run" for own in RUNS)]
MODELS += [f"{release}/model.keras" for release in ("v1", "v2", "v3")]


@pytest.mark.parametrize("name", MODELS)
def test_a_model_gives_the_same_audio(name):
    stored = np.load((FIXTURES / name).parent / "expected.npz")
    assert snr_db(stored["audio"], Vocoder.load(FIXTURES / name)(stored["mel"], seed=1)) > 60


def test_a_model_with_the_restorer_and_both_finishers_gives_the_same_audio():
    folder = FIXTURES / "v2" / "device"
    stored = np.load(folder / "expected.npz")
    made = Vocoder.load(folder / "model.keras")(stored["mel"])
    assert snr_db(stored["audio"], made) > 40  # The choice of a pitch magnifies a CPU's rounding.


@pytest.mark.parametrize("name", RUNS)
def test_a_run_goes_on_with_its_prepared_data(name, tmp_path):
    stored = np.load(FIXTURES / name / "expected.npz")
    run = shutil.copytree(FIXTURES / name / "run", tmp_path / "run")
    model = WaveGrad(WaveGrad.load(run).config)
    model.compile()
    model.fit(
        load_dataset(FIXTURES / name / "shards", model.config),
        steps=3,
        callbacks=[Checkpoints(run)],
        verbose=0,
    )
    layer = model.network.level_in if name == "v3" else model.network.mel_conv
    np.testing.assert_allclose(layer.kernel, stored["kernel_at_step_3"], atol=1e-5)


def test_a_schedule_has_the_same_betas():
    assert NoiseSchedule.load(FIXTURES / "v1" / "schedule.json").betas == (1e-4, 0.02, 0.6)
