import dataclasses
import json
import math
import types

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wavegrad_tf import Config, InputError, WaveGrad
from wavegrad_tf.cli.options import chosen_config
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.family.settings import FAMILIES
from wavegrad_tf.model.presets import PRESETS, preset


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_survives_json(name):
    assert Config.from_dict(json.loads(json.dumps(preset(name).to_dict()))) == preset(name)


@pytest.mark.parametrize("name", ["base", "large", "small"])
def test_the_papers_presets_have_no_improvement_on(name):
    how = preset(name).diffusion
    assert not (how.deterministic or how.fresh_noise or how.sharpen)
    assert (preset(name).family, how.schedule, how.temperature) == ("paper", "manual-6", 1)


def test_a_setting_has_three_spellings():
    base = Config()
    assert (
        base.replace(mels=80)
        == base.replace({"mel.mels": 80})
        == base.replace({"mel": {"mels": 80}})
    )
    assert base.replace(mels=80).mel.mels == 80


@pytest.mark.parametrize("family", FAMILIES)
def test_no_two_sections_share_a_name(family):
    names = [
        name for section in Config().replace(family=family).to_dict().values() for name in section
    ]
    assert len(names) == len(set(names))


def test_a_config_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Config().mel.hop = 256


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"hop": 256}, r"multiply to 300, but the hop is 256"),
        ({"factors": [5, 5, 12]}, "3 factors need 3 up_channels"),
        ({"crop_frames": 0}, "crop_frames cannot be 0.*>= 1"),
        ({"crop_frames": 23.5}, "crop_frames cannot be 23.5.*int"),
        ({"crop_frames": 4, "family": "harmonic"}, "needs crop_frames >= 12"),
        ({"hopp": 300}, "unknown setting of the paper family 'hopp'; did you mean hop"),
        ({"network": {"hop": 300}}, "unknown setting of the paper family 'network.hop'"),
        ({"mel": 3}, "mel is a section"),
        ({"fmax_hz": 13000}, "fmax_hz <= sample_rate / 2"),
        ({"learning_rate": math.nan}, "learning_rate cannot be nan"),
        ({"bounded": 2}, "bounded cannot be 2.*bool"),
        ({"clamp": "pink"}, "choose from prediction, state, none"),
        ({"schedule": "manual-7"}, "did you mean manual-6"),
        ({"schedule": [0.1, 1.0]}, "beta 2 is 1"),
        ({"conditioning": "discrete", "training_schedule": "linear-50"}, "discrete-index"),
        ({"mean": [0.0], "deviation": [1.0]}, "128 values"),
        ({"restorer": True}, "restorer does nothing without sharpen"),
        ({"consistency": 4}, "unknown setting of the paper family 'consistency'"),
        ({"hop": 1, "factors": [1] * 5}, "hop must be at least 32"),
        ({"fft": 32_768, "mels": 16_384}, "may have 512 bands"),
    ],
)
def test_a_bad_config_is_refused_with_the_reason(settings, reason):
    with pytest.raises(InputError, match=reason):
        Config().replace(settings)


@pytest.mark.parametrize(
    ("name", "family", "settings"),
    [
        ("harmonic", "harmonic", {"repeats": 3}),
        ("harmonic", "harmonic", {"diffusion": {"clamp": "state"}}),
        ("base", "paper", {"width": 999}),
        ("base", "paper", {"refit_steps": True}),
    ],
)
def test_a_family_refuses_the_others_settings(name, family, settings):
    with pytest.raises(InputError, match=f"unknown setting of the {family} family"):
        WaveGrad.from_preset(name, **settings)


@pytest.mark.parametrize(
    "word",
    """family=refiner prior=shaped warm_start=2 low_band_start=2 refits=1 pitched=true loss=spectral
    equaliser_channels=4 steadier_channels=4""".split(),
)
def test_no_setting_makes_a_refiner(word):
    key, value = word.split("=")
    with pytest.raises(InputError, match=f"unknown.*{key}"):
        Config.from_dict({key: value})
    for name in PRESETS:
        with pytest.raises(InputError, match=f"--set: unknown.*{key}"):
            chosen_config(types.SimpleNamespace(preset=name, mel=None, config=None, set=[word]))


@pytest.mark.parametrize("name", ["mobile", "tiny", "device", "bundled", "refiner"])
def test_no_preset_is_a_refiner(name):
    assert {own.family for own in PRESETS.values()} == {"paper", "harmonic"}
    with pytest.raises(InputError, match="unknown preset"):
        WaveGrad.from_preset(name)


_OWNERS = {  # A setting that the families share is tried in one.
    name: preset(own)
    for own in ("harmonic", "base")
    for section in preset(own).to_dict().values()
    for name in section
}
_JSON = st.recursive(
    st.none() | st.booleans() | st.integers(-5, 5000) | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=5),
    max_leaves=8,
)


@pytest.mark.parametrize("key", _OWNERS)
@given(value=_JSON)
def test_any_value_is_taken_or_refused_cleanly(key, value):
    try:
        config = _OWNERS[key].replace({key: value})
    except InputError:
        return
    assert Config.from_dict(json.loads(json.dumps(config.to_dict()))) == config


@given(hop=st.integers(32, 1000))
def test_a_convention_brings_factors_that_fit_its_hop(hop):
    factors = Config().untrained_for(MelConfig(hop=hop)).network.factors
    assert math.prod(factors) == hop and len(factors) == 5


def test_a_hop_of_256_gets_the_usual_factors():
    assert Config().untrained_for(CONVENTIONS["tacotron2"]).network.factors == (4, 4, 4, 2, 2)
