"""Finding a mel's settings from one recording. `pipelines.py` also measures the share found."""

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
