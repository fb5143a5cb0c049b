"""`speech` and `speech-tiny`, on the example clip and on real acoustic models' mels."""

import numpy as np
import pytest
import soundfile
from helpers import EXAMPLE, READY, predicted_mels, shared, snr_db, spectral_distance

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
    return Vocoder.load(mel="tacotron2")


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
    assert WaveGrad.from_preset(name).config == preset(own)


def test_it_refines_noise_and_gains_with_each_iteration(vocoder, mel):
    scores = [quality(vocoder(mel, count, consistency=0)) for count in (1, 2, 6, 25)]
    assert scores == sorted(scores) and scores[2] > 4.15
    steps = list(map(quality, vocoder.steps(mel, 6, consistency=0)))
    assert steps == sorted(steps) and steps[0] < 3


def test_the_whole_a_stream_and_the_int8_file_score_alike(vocoder, mel):
    whole = quality(vocoder(mel))
    others = np.concatenate(list(vocoder.stream(mel))), Vocoder.load(READY)(mel)
    assert min(map(quality, others)) > whole - 0.05
    assert vocoder.look_ahead() * 256 <= 0.2 * RATE and READY.stat().st_size < 3e6


@pytest.fixture(scope="module")
def held_out(vocoder):
    clips = [recordings.read(path, RATE) for path in find_recordings(shared("speech/valid"))]
    made = (vocoder(vocoder.mel(clip, RATE))[: len(clip)] for clip in clips)
    return np.mean([pesq(a[: len(b)], b, RATE) for a, b in zip(clips, made, strict=True)])


@pytest.mark.slow
@pytest.mark.parametrize(
    "least",
    [
        pytest.param(4.0, id="the earlier default"),
        pytest.param(4.2, id="the aim", marks=pytest.mark.xfail(strict=True, reason="not reached")),
    ],
)
def test_on_held_out_speech_it_passes(held_out, least):
    assert held_out > least


def test_the_tiny_one_speaks(mel):
    assert quality(Vocoder.load("speech-tiny", mel="tacotron2")(mel)) > 3.95


@pytest.mark.parametrize("name", ["speecht5", "kaldi", "torchaudio"])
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
def test_real_mels_are_spoken_by_the_command(cli, tmp_path):
    for name in ("tacotron2", "rayhane"):
        paths = [
            path for path, kind in predicted_mels() if (kind == "rayhane") == (name == "rayhane")
        ]
        flags = ["-o", tmp_path, "--mel", name, "--sample-rate", "mel"]
        assert cli("vocode", *paths, *flags)[::2] == (0, "")
        reader = Vocoder.load(READY)
        for path in paths:
            given = reader.mel(path, convention=name)
            made = reader.mel(tmp_path / f"{path.stem}.wav", convention=name)[: len(given)]
            assert np.corrcoef(given.ravel(), made.ravel())[0, 1] > 0.9, path


def test_a_smooth_mel_is_restored_alike_in_a_graph_and_in_the_file(vocoder):
    mel, config = vocoder.mel(shared("mels/smooth/tacotron2-kumpa.pt")), vocoder.config.mel
    wanted, layer = vocoder(mel), WaveGrad.from_preset("speech").for_mel("tacotron2")
    assert snr_db(wanted, layer.predict(mel[None], verbose=0)[0]) > 40
    plain = Vocoder.load(mel="tacotron2", restore=False)(mel)
    distances = [spectral_distance(wanted, x, config) for x in (Vocoder.load(READY)(mel), plain)]
    assert distances[0] < distances[1] / 2
