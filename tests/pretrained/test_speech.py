"""`speech` and `speech-tiny`, on the example clip and on real acoustic models' mels."""

import numpy as np
import pytest
import scipy.ndimage
import soundfile
from helpers import EXAMPLE, READY, predicted_mels, python, shared, snr_db, spectral_distance
from pretrained.trained import again, card, load

from wavegrad_tf import Vocoder, WaveGrad
from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.data.corpus import find_recordings
from wavegrad_tf.evaluation.metrics import pesq
from wavegrad_tf.model.presets import preset

RATE = 22_050
SPEECH = recordings.read(EXAMPLE, RATE)


@pytest.fixture(scope="module")
def vocoder():
    return load("speech")


@pytest.fixture(scope="module")
def mel(vocoder):
    return vocoder.mel(SPEECH, RATE)


def quality(audio, rate=RATE):
    speech = recordings.read(EXAMPLE, rate)[: len(audio)]
    return pesq(speech, audio[: len(speech)], rate)


@pytest.mark.parametrize(
    ("name", "own"), [("speech", "harmonic"), ("speech-tiny", "harmonic-tiny")]
)
def test_each_is_its_preset(name, own):
    assert WaveGrad.from_preset(name).config == preset(own).for_fine_tuning().replace(
        sampler_loss=30
    )


def test_it_refines_noise_and_gains_with_each_iteration(vocoder, mel):
    scores = [quality(vocoder(mel, count, consistency=0)) for count in (1, 2, 6, 25)]
    assert scores == sorted(scores) and scores[2] > 4.15
    steps = list(map(quality, vocoder.steps(mel, 6, consistency=0)))
    assert steps == sorted(steps) and steps[0] < 3


def test_the_whole_a_stream_and_the_int8_file_score_alike(vocoder):
    """Over several starts, as other phases alone move one clip's score by more than is allowed."""

    def score(speak):
        clips = [SPEECH[start:] for start in (0, 64, 128, 192)]
        return np.mean([pesq(x, speak(vocoder.mel(x, RATE))[: len(x)], RATE) for x in clips])

    others = score(lambda mel: np.concatenate(list(vocoder.stream(mel)))), score(load("int8"))
    assert min(others) > score(vocoder) - 0.05
    assert vocoder.look_ahead() * 256 <= 0.2 * RATE and READY.stat().st_size < 3e6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "row"),
    [
        ("speech", "`speech`, in Keras"),
        ("speech-tiny", "`speech-tiny`, in Keras"),
        ("int8", "`speech`, streamed in int8"),
    ],
)
def test_on_held_out_speech_it_scores_what_the_card_says(model, row):
    """One creaky clip moves the mean by 0.07 with a CPU's rounding. The median hardly moves."""
    clips = [recordings.read(path, RATE) for path in find_recordings(shared("speech/valid"))]
    scores = [pesq(clip, again(load(model), clip), RATE) for clip in clips]
    mean, median, _ = card(row)
    assert np.mean(scores) == pytest.approx(mean, abs=0.08)
    assert np.median(scores) == pytest.approx(median, abs=0.05)


def test_the_graph_optimizer_logs_no_error_for_the_papers_network():
    code = """
import numpy as np
from wavegrad_tf import Vocoder, WaveGrad
Vocoder(WaveGrad.from_preset("small"))(np.full((4, 128), -5.0), 2)
"""
    result = python("-c", code, env={"TF_CPP_MIN_LOG_LEVEL": "0"})
    assert result.returncode == 0 and "meta_optimizer" not in result.stderr


@pytest.mark.parametrize("peak_db", [-40, -20, 0])
def test_the_level_is_kept(vocoder, peak_db):
    audio = SPEECH[: 2 * RATE] * 10 ** (peak_db / 20) / np.abs(SPEECH[: 2 * RATE]).max()
    assert abs(20 * np.log10(again(vocoder, audio).std() / audio.std())) < 1


def test_a_smoothed_mel_sounds_nearly_as_good_as_a_real_one(vocoder, mel):
    smooth = scipy.ndimage.gaussian_filter(mel, 0.7, mode="nearest")
    assert quality(vocoder(smooth)) > quality(vocoder(mel)) - 0.3


@pytest.mark.parametrize("name", ["speecht5", "kaldi", "torchaudio"])
@pytest.mark.usefixtures("untraced")
def test_a_mel_of_quite_another_kind_keeps_its_level_and_timing(name, tmp_path):
    vocoder = Vocoder.load(mel=name)
    vocoder.convert_file(EXAMPLE, tmp_path / "o.wav")
    made, wanted = soundfile.read(tmp_path / "o.wav")[0], recordings.read(EXAMPLE, 16_000)
    assert made.std() == pytest.approx(wanted.std(), rel=0.1)
    assert spectral_distance(wanted, made, CONVENTIONS["speecht5"]) < 0.4


def test_digital_silence_stays_silent(vocoder):
    paused = np.concatenate([SPEECH[:RATE], np.zeros(RATE), SPEECH[:RATE]])
    assert np.abs(vocoder(vocoder.mel(paused, RATE))[RATE + 2400 : -RATE - 2400]).max() < 2**-16


@pytest.mark.slow
@pytest.mark.usefixtures("untraced")
def test_real_mels_are_spoken_by_the_command(cli, tmp_path):
    for name in ("tacotron2", "rayhane"):
        paths = [
            path for path, kind in predicted_mels() if (kind == "rayhane") == (name == "rayhane")
        ]
        flags = ["-o", tmp_path, "--mel", name]
        assert cli("vocode", *paths, *flags)[::2] == (0, "")
        reader = load("int8")
        for path in paths:
            given = reader.mel(path, convention=name)
            made = reader.mel(tmp_path / f"{path.stem}.wav", convention=name)[: len(given)]
            assert np.corrcoef(given.ravel(), made.ravel())[0, 1] > 0.9, path


@pytest.mark.usefixtures("untraced")
def test_a_smooth_mel_is_restored_alike_in_a_graph_and_in_the_file(vocoder):
    mel, config = vocoder.mel(shared("mels/smooth/tacotron2-kumpa.pt")), vocoder.convention
    wanted, layer = vocoder(mel), WaveGrad.from_preset("speech").for_mel("tacotron2")
    assert snr_db(wanted, layer.predict(mel[None], verbose=0)[0]) > 40
    plain = Vocoder.load(mel="tacotron2", restore=False)(mel)
    distances = [spectral_distance(wanted, x, config) for x in (load("int8")(mel), plain)]
    assert distances[0] < distances[1] / 2
