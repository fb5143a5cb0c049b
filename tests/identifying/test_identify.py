"""Finding a mel's settings from one recording. `pipelines.py` also measures the share found."""

import dataclasses

import numpy as np
import pytest
import scipy.ndimage
import soundfile
from helpers import EXAMPLE, needs, voice
from identifying.pipelines import draw, make, mistakes

from wavegrad_tf import InputError, identify
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.conventions import CONVENTIONS, convention

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Empty filters")]


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    path = tmp_path_factory.mktemp("identify") / "clip.wav"
    soundfile.write(path, soundfile.read(EXAMPLE)[0][:55_000], 22_050)
    return path


@pytest.mark.parametrize("seed", range(4))
def test_random_settings_are_found(clip, seed):
    assert mistakes(seed, clip) == []


@pytest.mark.parametrize(
    "name", ["hifigan", "cosyvoice2", "rayhane", "kaldi", "whisper", "torchaudio"]
)
def test_a_named_convention_gets_its_name(clip, name):
    found = identify(analyse(clip, None, CONVENTIONS[name])[0], clip)
    assert (found.name, found.layout) == (name, "frames-first") and found.error_db < 0.01


def test_the_command_writes_what_mel_takes_from_a_padded_normalised_tensor(cli, clip, tmp_path):
    torch, mel = needs("torch"), analyse(clip, None, CONVENTIONS["parallel-wavegan"])[0]
    normal = (mel - mel.mean(axis=0)) / mel.std(axis=0)
    torch.save(torch.tensor(np.pad(normal, [(0, 30), (0, 0)]).T[None]).half(), tmp_path / "m.pt")
    status, out, err = cli("identify", tmp_path / "m.pt", clip, "-o", tmp_path / "mel.yaml")
    assert (status, err) == (0, "") and "this is parallel-wavegan, with statistics" in out
    assert "bands-first" in out
    np.testing.assert_allclose(
        analyse(clip, None, convention(tmp_path / "mel.yaml"))[0], normal, atol=0.01
    )


def test_it_says_when_nothing_fits_or_the_two_do_not_belong_together(clip):
    audio, mel = soundfile.read(clip)[0], analyse(clip, None, CONVENTIONS["tacotron2"])[0]
    for other in (audio[::-1], voice(2.5, 22_050), np.roll(audio, 9000)):
        with pytest.raises(InputError, match="do not belong together"):
            identify(mel, other, 22_050)
    with pytest.raises(InputError, match="nothing fits it"):
        identify(scipy.ndimage.gaussian_filter(mel, 1.5), clip)
    with pytest.raises(InputError, match="40 frames"):
        identify(mel[:20, :30], clip)


def test_the_pipelines_agree_on_their_filters():
    own, audio = {**draw(np.random.default_rng(0)), "values": "linear"}, voice(0.3, 22_050)
    np.testing.assert_allclose(
        *(make(audio, {**own, "by": by}) for by in ("librosa", "torchaudio")), 1e-3, 1e-6
    )


DECIBELS = {"log": "log10", "log_gain": 20, "log_offset": -20}


def with_peak(clip, peak):
    audio = soundfile.read(clip)[0]
    return audio * peak / np.abs(audio).max()


def test_the_command_names_a_normalised_peak_and_leaves_it_out(cli, clip, tmp_path):
    soundfile.write(tmp_path / "quiet.wav", with_peak(clip, 0.2), 22_050, "FLOAT")
    np.save(tmp_path / "m.npy", analyse(with_peak(clip, 0.95), 22_050, CONVENTIONS["hifigan"])[0])
    words = [tmp_path / "m.npy", tmp_path / "quiet.wav", "-o", tmp_path / "mel.yaml"]
    status, out, err = cli("identify", *words)
    assert (status, err) == (0, "") and "the level differs" in out and "13.5 dB louder" in out
    assert convention(tmp_path / "mel.yaml") == CONVENTIONS["hifigan"]


@pytest.mark.parametrize(
    ("config", "peak"),
    [
        *((CONVENTIONS[name], 0.613) for name in ("coqui", "nemo", "kaldi", "torchaudio")),
        (CONVENTIONS["tacotron2"], 0.0713),
        (dataclasses.replace(CONVENTIONS["tacotron2"], log="log10"), 0.613),
        (dataclasses.replace(CONVENTIONS["tacotron2"], **DECIBELS), 0.95),
    ],
)
def test_a_change_of_level_is_no_part_of_the_settings(clip, config, peak):
    mel = analyse(with_peak(clip, peak), 22_050, config)[0]
    found = identify(mel, with_peak(clip, 0.2), 22_050)
    assert found.level_db == pytest.approx(20 * np.log10(peak / 0.2), abs=0.01)
    other = voice(0.5, 22_050)
    wanted, made = (analyse(other, 22_050, own)[0] for own in (config, found.mel))
    assert np.abs(made - wanted).mean() < 0.002 * wanted.std() and not found.mel.mean


@pytest.mark.parametrize(
    ("name", "offset"), [("tacotron2", 1), ("coqui", 4), ("coqui", 2.72), ("hifigan", 20.7944)]
)
def test_a_fixed_offset_is_still_found(clip, name, offset):
    config = dataclasses.replace(CONVENTIONS[name], log_offset=offset)
    audio = with_peak(clip, 0.173)
    found = identify(analyse(audio, 22_050, config)[0], audio, 22_050)
    assert (found.level_db, found.mel.mean) == (0, None)
    assert found.mel.log_offset == pytest.approx(offset, abs=2e-3)
