import dataclasses
import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wavegrad_tf import Config, InputError
from wavegrad_tf.core.mel.conventions import with_convention
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.model.presets import PRESETS, preset


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_survives_json(name):
    assert Config.from_dict(json.loads(json.dumps(preset(name).to_dict()))) == preset(name)


@pytest.mark.parametrize("name", ["base", "large", "small"])
def test_the_papers_presets_have_no_improvement_on(name):
    config = preset(name)
    assert not config.diffusion.uses_stft and not config.diffusion.deterministic
    assert (config.training.loss, config.diffusion.schedule) == ("noise", "manual-6")


def test_a_setting_has_three_spellings():
    base = Config()
    assert (
        base.replace(mels=80)
        == base.replace({"mel.mels": 80})
        == base.replace({"mel": {"mels": 80}})
    )
    assert base.replace(mels=80).mel.mels == 80


def test_no_two_sections_share_a_name():
    names = [name for section in Config().to_dict().values() for name in section]
    assert len(names) == len(set(names))


def test_a_config_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Config().mel.hop = 256


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"hop": 256}, r"multiply to 300, but the hop is 256"),
        ({"factors": [5, 5, 12]}, "3 factors need 3 up_channels"),
        ({"crop_frames": 0}, "crop_frames must be at least 1"),
        ({"crop_frames": 23.5}, "crop_frames must be a whole number"),
        ({"crop_frames": 4, "prior": "shaped"}, "crop of 4 frames is too short"),
        ({"hopp": 300}, "unknown setting 'hopp'; did you mean hop"),
        ({"network": {"hop": 300}}, "unknown setting 'network.hop'"),
        ({"mel": 3}, "mel is a section"),
        ({"fmax_hz": 13000}, "fmax_hz <= sample_rate / 2"),
        ({"learning_rate": math.nan}, "learning_rate must be a number"),
        ({"bounded": 1}, "true or false"),
        ({"prior": "pink"}, "'white' or 'shaped'"),
        ({"schedule": "manual-7"}, "did you mean manual-6"),
        ({"schedule": [0.1, 1.0]}, "beta 2 is 1"),
        ({"conditioning": "discrete", "training_schedule": "linear-50"}, "discrete-index"),
        ({"mean": [0.0], "deviation": [1.0]}, "128 values"),
        ({"restorer": True}, "restorer does nothing without sharpen"),
        ({"low_band_start": 4}, "low_band_start does nothing without a warm_start"),
        ({"pitched": True}, "pitched does nothing without a warm_start"),
        ({"consistency": 4}, "nothing without a harmonic model"),
        ({"warm_start": 2, "equaliser_channels": 4}, 'learn only with loss="spectral"'),
        ({"hop": 1, "factors": [1] * 5}, "hop must be at least 32"),
        ({"fft": 32_768, "mels": 16_384}, "may have 512 bands"),
    ],
)
def test_a_bad_config_is_refused_with_the_reason(settings, reason):
    with pytest.raises(InputError, match=reason):
        Config().replace(settings)


def test_a_stored_config_with_idle_settings_opens_and_changes():
    idle = {"restorer": True, "low_band_start": 4, "prior": "shaped", "equaliser_channels": 4}
    assert Config.from_dict(idle).replace(batch_size=3).diffusion.low_band_start == 4


_KEYS = [name for section in Config().to_dict().values() for name in section]
_JSON = st.recursive(
    st.none() | st.booleans() | st.integers(-5, 5000) | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=5),
    max_leaves=8,
)


@pytest.mark.parametrize("key", _KEYS)
@given(value=_JSON)
def test_any_value_is_taken_or_refused_cleanly(key, value):
    try:
        config = Config().replace({key: value})
    except InputError:
        return
    assert Config.from_dict(json.loads(json.dumps(config.to_dict()))) == config


@given(hop=st.integers(32, 1000))
def test_a_convention_brings_factors_that_fit_its_hop(hop):
    factors = with_convention(Config(), MelConfig(hop=hop)).network.factors
    assert math.prod(factors) == hop and len(factors) == 5


def test_a_hop_of_256_gets_the_usual_factors():
    assert with_convention(Config(), "tacotron2").network.factors == (4, 4, 4, 2, 2)
