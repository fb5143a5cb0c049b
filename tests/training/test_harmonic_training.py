"""All that `fit` does for the paper's model, it does for a harmonic one."""

import numpy as np
import pytest
import scipy.ndimage
from helpers import HARMONIC, flat, lively, snr_db, updated

from wavegrad_tf import Checkpoints, NoiseSchedule, Vocoder, WaveGrad, load_dataset
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.dsp import clocks
from wavegrad_tf.model.synthesis import restored

pytestmark = pytest.mark.slow

UNCLIPPED = HARMONIC.replace(clip_norm=0)


@pytest.fixture(scope="module")
def crops(corpus):
    return load_dataset(corpus, HARMONIC)


@pytest.fixture(scope="module")
def step(crops):
    """A batch, and what it does to a model in which every weight matters."""
    batch, start = next(iter(crops)), lively(UNCLIPPED).network

    def take(config, **how):
        return updated(config, batch, start=start, **how)

    return take, take(UNCLIPPED)


@pytest.mark.parametrize(
    ("settings", "how", "least_db"),
    [
        ({"xla": True}, {}, 50),
        ({"precision": "bfloat16"}, {}, 20),
        ({"precision": "float16"}, {"mirrored": True}, 30),
    ],
    ids=["xla", "bfloat16", "float16-mirrored"],
)
def test_the_step_is_the_same_however_it_is_run(step, settings, how, least_db):
    take, (wanted_loss, wanted) = step
    loss, change = take(UNCLIPPED.replace(settings), **how)
    assert loss == pytest.approx(wanted_loss, rel=0.01) and snr_db(wanted, change) > least_db


def test_it_learns_and_a_stopped_run_goes_on_exactly(crops, tmp_path):
    whole, resumed = WaveGrad(HARMONIC), WaveGrad(HARMONIC)
    whole.compile()
    before = whole.evaluate(crops, verbose=0)
    whole.fit(crops, steps=60, callbacks=[Checkpoints(tmp_path)], verbose=0)
    whole.fit(crops, steps=120, verbose=0)
    assert whole.evaluate(crops, verbose=0) < 0.9 * before
    resumed.compile()
    resumed.fit(crops, steps=120, callbacks=[Checkpoints(tmp_path)], verbose=0)
    assert all(map(np.array_equal, whole.get_weights(), resumed.get_weights()))


def test_the_command_fine_tunes_on_predicted_mels_and_tunes(cli, corpus, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mels").mkdir()
    (start := lively(HARMONIC.replace(gain_db=0, crop_frames=24))).save("init.keras")
    for path in corpus.iterdir():
        mel = scipy.ndimage.gaussian_filter(analyse(path, None, HARMONIC.mel)[0], 1.0)
        np.save(f"mels/{path.stem}.npy", mel)
    words = ["--run", "run", "--init", "init.keras", "--mels", "mels", "--steps", 3]
    status, out, err = cli("train", corpus, *words)
    assert (status, err) == (0, "") and "6 recordings with predicted mels" in out
    assert not np.allclose(flat(WaveGrad.load("run").network), flat(start.network))

    # It learns from the mel that its network is given when it speaks.
    given, _, sharp = next(iter(load_dataset("run/data/train", start.config)))
    wanted = restored(start.config, given, clocks.at(0))
    np.testing.assert_allclose(sharp[:, 10:-10], wanted[:, 10:-10], atol=1e-3)

    words = ["--model", "run", "--iterations", 2, "-o", "s.json"]
    status, _, err = cli("tune", corpus / "clip0.wav", *words)
    assert (status, err, len(NoiseSchedule.load("s.json"))) == (0, "", 2)
    assert len(Vocoder.load("run")(mel, schedule="s.json")) == 24 * len(mel)
