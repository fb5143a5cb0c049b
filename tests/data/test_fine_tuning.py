"""Training on the mels that an acoustic model predicted."""

import dataclasses
import json
import re

import numpy as np
import pytest
import scipy.ndimage
import soundfile
from helpers import BARE, EXAMPLE, FOREIGN, HARMONIC, lively, snr_db, voice

from wavegrad_tf import InputError, InputWarning, NoiseSchedule, Vocoder, load_dataset
from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.data.corpus import hold_out
from wavegrad_tf.data.preparing import prepare
from wavegrad_tf.dsp import clocks
from wavegrad_tf.model.synthesis import restored


def blurred(path, config=BARE.mel):
    return scipy.ndimage.gaussian_filter(analyse(path, None, config)[0], 1.0)


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mels").mkdir()


# The longest is stored in pieces.
@pytest.mark.parametrize(
    ("seconds", "config"),
    [
        (0.5, HARMONIC),
        (1, HARMONIC.for_mel(CONVENTIONS["tacotron2"]).replace(restorer=True)),
        (9, BARE),
    ],
    ids=["sharpened", "restored", "as-given"],
)
def test_a_crop_has_the_mel_that_synthesis_would_make_of_the_given_one(seconds, config):
    rate, hop, config = config.mel.sample_rate, config.mel.hop, config.replace(gain_db=0)
    audio = voice(seconds, rate)
    if config.diffusion.restorer:  # It knows a smooth mel only by speech.
        audio = recordings.read(EXAMPLE, rate)[: len(audio)] + audio / 1000
    soundfile.write("a.wav", audio, rate, "FLOAT")
    np.save("mels/a.npy", (mel := blurred("a.wav", config.mel)).T)
    wanted = np.asarray(restored(config, mel[None], clocks.at(0)))[0]
    assert np.array_equal(wanted, mel) == (config.family == "paper")
    prepare("a.wav", "out", config, mels="mels")
    for own, crop in zip(*next(load_dataset("out", config, 64).as_numpy_iterator()), strict=True):
        (frame,) = np.flatnonzero((audio[:-1:hop] == crop[0]) & (audio[1::hop] == crop[1]))
        np.testing.assert_allclose(own, wanted[frame:][: len(own)], atol=1e-4)
    if config.diffusion.restorer:
        with pytest.raises(InputError, match="another `restorer`"):
            load_dataset("out", config.replace(restorer=False))


def test_a_recording_is_brought_to_its_mels_level_for_a_model_that_speaks_at_that():
    audio, config = voice(0.5), HARMONIC.replace(gain_db=0, sharpen=False, crop_frames=166)
    soundfile.write("a.wav", audio, 8000, "FLOAT")
    np.save("mels/a.npy", blurred("a.wav") + np.log(0.95 / 0.2))
    crop = next(iter(load_dataset("a.wav", config, 1, mels="mels")))[1][0]
    assert snr_db(0.95 / 0.2 * audio[: len(crop)], crop) > 25


def test_gain_changes_the_given_mel_with_the_audio(corpus):
    np.save("mels/clip0.npy", blurred(corpus / "clip0.wav"))
    (mel, audio), (louder_mel, louder) = (
        next(iter(load_dataset(corpus / "clip0.wav", BARE.replace(gain_db=db), mels="mels")))
        for db in (0, 12)
    )
    gain = np.std(louder, axis=1) / np.std(audio, axis=1)
    np.testing.assert_allclose(np.median(louder_mel - mel, axis=(1, 2)), np.log(gain), atol=1e-3)


def test_a_missing_mel_or_one_of_another_length_is_named(corpus):
    mels = [blurred(corpus / f"clip{i}.wav") for i in range(6)]
    np.save("mels/clip0-feats.npy", mels[0][:-2])
    np.save("mels/mel-clip1.npy", np.pad(mels[1], [(0, 50), (0, 0)]))
    np.savez("mels/clip2.npz", mel=mels[2])
    np.save("mels/clip3.wav.npy", mels[3])
    np.save("mels/clip4.npy", mels[4][:-3])
    with pytest.warns(InputWarning) as caught:
        first = prepare(corpus, "out", BARE, mels="mels")
    assert first.clips == 4 and len(caught) == 2
    assert "301 frames, but mels/clip4.npy has 298" in str(caught[0].message)
    assert "clip5.wav: it has no mel" in str(caught[1].message)
    with pytest.warns(InputWarning, match="skipped"):
        assert prepare(corpus, "out", BARE, mels="mels") == first
    with pytest.raises(InputError, match="another convention"):
        load_dataset("out", BARE.replace(fmin_hz=50))


def test_a_mel_that_is_out_of_step_is_named_and_skipped(corpus):
    for i in range(6):
        np.save(f"mels/clip{i}.npy", np.roll(blurred(corpus / f"clip{i}.wav"), 20 * (i == 3), 0))
    with pytest.warns(InputWarning, match=r"skipped .*clip3\.npy is up to about 60 ms out of step"):
        assert prepare(corpus, "out", BARE, mels="mels").clips == 5


def test_speakers_who_share_a_file_name_keep_their_own_mels(tmp_path):
    for speaker in ("anna", "bert"):
        (tmp_path / "wavs" / speaker).mkdir(parents=True)
        soundfile.write(f"wavs/{speaker}/001.wav", voice(0.5), 8000)
    (tmp_path / "mels" / "anna").mkdir()
    np.save("mels/anna/001.npy", blurred("wavs/anna/001.wav"))
    with pytest.warns(InputWarning, match="bert/001.wav: it has no mel"):
        assert prepare("wavs", "out", BARE, mels="mels").clips == 1


@pytest.mark.parametrize(
    "line", ["{}|mels/{}.npy|Some text.", "{}|text|mels\\{}.npy", "{},mels/{}.npy"]
)
def test_a_list_may_name_the_mels(corpus, tmp_path, line):
    lines = [line.format(corpus / f"clip{i}.wav", i) for i in range(2)]
    (tmp_path / "list.txt").write_text("\r\n".join(lines), encoding="utf-8-sig")
    for i in range(2):
        np.save(f"mels/{i}.npy", np.round(blurred(corpus / f"clip{i}.wav")))
    for data in ("list.txt", *hold_out("list.txt", 1, tmp_path / "split")):
        mel = next(iter(load_dataset(data, BARE)))[0]
        assert np.array_equal(mel, np.round(mel))


@pytest.mark.slow
@pytest.mark.usefixtures("untraced")
def test_the_command_learns_resumes_tunes_and_exports_with_that_mel(cli, corpus, tmp_path):
    lively(HARMONIC).save("init.keras")
    (tmp_path / "mel.json").write_text(json.dumps(dataclasses.asdict(FOREIGN)))
    for path in corpus.iterdir():
        np.save(f"mels/{path.stem}.npy", mel := blurred(path, FOREIGN))
    words = ["train", corpus, "--run", "run", "--init", "init.keras", "--mel", "mel.json"]
    status, out, err = cli(*words, "--mels", "mels", "--steps", 120)
    assert (status, err) == (0, "") and "6 recordings with predicted mels" in out
    verdict = re.search(r"fixed training crops: (\S+) at step 0, (\S+) now: better", out)
    assert float(verdict[2]) < 0.98 * float(verdict[1])
    status, out, err = cli(*words, "--steps", 120)
    assert (status, err) == (0, "") and "with predicted mels" in out

    words = ["--model", "run", "--iterations", 2, "--clips", 1, "--passes", 1, "-o", "s.json"]
    status, _, err = cli("tune", corpus, *words)
    assert (status, err, len(NoiseSchedule.load("s.json"))) == (0, "", 2)
    assert (
        cli("export", "tflite", "--model", "run", "--schedule", "s.json", "-o", "v.tflite")[0] == 0
    )
    exported, wanted = Vocoder.load("v.tflite"), Vocoder.load("run")(mel, schedule="s.json")
    assert exported.config.mel == FOREIGN and snr_db(wanted, exported(mel)) > 40
