import json
import warnings

import numpy as np
import pytest
from helpers import TINY
from hypothesis import given
from hypothesis import strategies as st

from wavegrad_tf import InputError, InputWarning, NoiseSchedule
from wavegrad_tf.diffusion.sampler import step_table

BETAS = (7e-6, 1.4e-4, 2.1e-3, 2.8e-2, 0.35, 0.7)

# Points of the paper's last figure: n and √ᾱ_n.
FIGURE = {
    "manual-6": {1: 1.0, 2: 1.0, 3: 0.9995, 4: 0.9950, 5: 0.9492, 6: 0.3002},
    "fibonacci-25": {9: 0.9999, 15: 0.9987, 20: 0.9857, 24: 0.9043, 25: 0.8476},
    "linear-50": {1: 0.9999, 10: 0.9768, 25: 0.8562, 40: 0.6672, 50: 0.5288},
    "linear-1000": {1: 0.9999, 30: 0.9974, 50: 0.9945, 80: 0.9883, 1000: 0.2788},
}


@pytest.mark.parametrize("name", FIGURE)
def test_levels_are_those_of_the_papers_figure(name):
    levels = NoiseSchedule.named(name).levels
    assert len(levels) == max(FIGURE[name])
    for n, level in FIGURE[name].items():
        assert levels[n - 1] == pytest.approx(level, abs=5.1e-5)


def test_the_training_schedule_is_linear_from_1e_6_to_0_01():
    assert NoiseSchedule(TINY.diffusion.training_betas).levels[-1] == pytest.approx(
        0.0814, abs=5e-5
    )


def test_the_cleanest_step_is_not_rounded_away():
    spread = step_table(NoiseSchedule([1e-6, 0.5]), TINY.diffusion)[-1, 2]
    assert spread == pytest.approx(1e-3, rel=1e-6)


@given(st.integers(2, 2000))
def test_any_number_of_iterations_has_a_sound_schedule(iterations):
    schedule = NoiseSchedule.default(iterations)
    assert len(schedule) == iterations and not schedule.problems()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize(
    "text",
    [
        json.dumps(BETAS, indent=1),
        json.dumps({"betas": BETAS}),
        "# six steps\n\n" + "\n\n".join(map(str, BETAS)) + "\n",
        ", ".join(map(str, BETAS)),
        ",".join(map(str, BETAS)),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "betas").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert NoiseSchedule.load(tmp_path / "betas").betas == BETAS


@pytest.mark.parametrize("name", ["s.json", "s.txt", "s.npy"])
def test_save_and_load(tmp_path, name):
    NoiseSchedule(BETAS).save(tmp_path / name)
    assert NoiseSchedule.load(tmp_path / name).betas == BETAS


def test_coquis_tuned_schedule_is_read(tmp_path):
    np.save(tmp_path / "s.npy", {"beta": np.array(BETAS)})
    assert NoiseSchedule.load(tmp_path / "s.npy").betas == BETAS


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "1 to 10000 betas, not 0"),
        ("0.1\nabc", "line 2: 'abc' is not a number"),
        ("0,001\n0,5", "decimals with a point"),
        ("0.1 nan", "beta 2 is nan"),
        ("[0.1, [0.2, 0.3]]", "flat list"),
        ('["0.1"]', "flat list"),
        ("[0.1,", "not valid JSON"),
        ('{"version": 2, "betas": [0.1]}', "upgrade wavegrad-tf"),
        ("0.999 " * 50, "levels or alphas"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, text, reason):
    (tmp_path / "bad.txt").write_text(text)
    with pytest.raises(InputError, match=f"bad.txt.*{reason}"):
        NoiseSchedule.load(tmp_path / "bad.txt")


@pytest.mark.parametrize(
    ("betas", "reason"), [([0.1, 0.9], "first beta"), ([1e-6, 1e-3, 0.06], "last level")]
)
def test_breaking_one_of_the_papers_conditions_warns(betas, reason):
    with pytest.warns(InputWarning, match=reason):
        TINY.schedule(schedule=betas)


@pytest.mark.parametrize("schedule", [*FIGURE, BETAS])
def test_sound_schedules_do_not_warn(schedule):
    with warnings.catch_warnings(action="error"):
        TINY.schedule(schedule=schedule)


def test_a_discrete_model_takes_only_its_own_schedule():
    config = TINY.replace(conditioning="discrete", schedule="linear-50")
    assert config.schedule(50) == config.schedule() == NoiseSchedule.named("linear-50")
    for other in ({"iterations": 6}, {"schedule": np.linspace(1e-4, 0.04, 50)}):
        with pytest.raises(InputError, match="tied to the schedule"):
            config.schedule(**other)
