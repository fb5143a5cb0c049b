"""Beginning from the weights of another network."""

import numpy as np
import pytest
import tensorflow as tf
from helpers import TINY, flat, lively, snr_db, voice

from wavegrad_tf import InputError, WaveGrad
from wavegrad_tf.training.runs import open_model

WIDER = {"mel_channels": 20, "up_channels": [24, 16, 7], "wave_channels": 8}
WIDER |= {"down_channels": [18, 16]}


@pytest.fixture(scope="module")
def inputs(mel):
    return 9 * voice(0.6)[None, :480], mel[None, :20], np.float32([0.7])


@pytest.mark.parametrize("repeats", [1, 2])
def test_a_wider_network_predicts_the_same_and_its_new_channels_can_learn(inputs, repeats):
    narrow = lively(TINY.replace(repeats=repeats))
    wide = WaveGrad(narrow.config.replace(WIDER), initialise=False)
    wide.adopt(narrow.denoiser)
    assert snr_db(narrow(inputs), wide(inputs)) > 90

    with tf.GradientTape() as tape:
        made = wide(inputs, training=True)
    assert np.all(tape.gradient(made, wide.network.out_conv.kernel))


@pytest.mark.parametrize(
    "settings",
    [
        {"mel_channels": 8},
        {"wave_channels": 6},
        {"mels": 40},
        {**WIDER, "factors": [2, 3, 4]},
        {**WIDER, "encoding": "coqui"},
    ],
)
def test_a_network_that_could_not_predict_the_same_is_refused_and_left_alone(model, settings):
    other = WaveGrad(TINY.replace(settings), initialise=False)
    before = flat(other.network)
    with pytest.raises(InputError, match=f"another shape: .*{next(iter(settings))}"):
        other.adopt(model.denoiser)
    assert np.array_equal(flat(other.network), before)


@pytest.mark.filterwarnings("error::wavegrad_tf.InputWarning")
def test_a_run_may_begin_wider_without_a_warning(model_file, tmp_path):
    strategy = tf.distribute.get_strategy()
    model = open_model(tmp_path, strategy, lambda config: config.replace(WIDER), model_file)
    assert model.network.mel_conv.kernel.shape[1] == 20
