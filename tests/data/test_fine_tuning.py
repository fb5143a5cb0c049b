"""Training on the mels that an acoustic model predicted."""

import dataclasses
import json

import numpy as np
import pytest
import scipy.ndimage
import soundfile
from helpers import BARE, BARE_MOBILE, FOREIGN, lively, snr_db, voice

from wavegrad_tf import InputError, InputWarning, Vocoder, WaveGrad, load_dataset
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.data.corpus import hold_out
from wavegrad_tf.data.preparing import prepare
from wavegrad_tf.dsp import clocks
from wavegrad_tf.dsp.griffin_lim import griffin_lim
from wavegrad_tf.model.synthesis import restored

pytestmark = pytest.mark.slow


def blurred(path, config=BARE.mel):
    return scipy.ndimage.gaussian_filter(analyse(path, None, config)[0], 1.0)


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mels").mkdir()


# The longest is stored in pieces.
@pytest.mark.parametrize(("seconds", "restorer"), [(0.5, False), (0.5, True), (9, False)])
def test_a_crop_has_the_given_mel_and_what_synthesis_would_make_of_it(seconds, restorer):
    audio, config = voice(seconds), BARE_MOBILE.replace(gain_db=0, restorer=restorer)
    soundfile.write("a.wav", audio, 8000, "FLOAT")
    np.save("mels/a.npy", (mel := blurred("a.wav")).T)
    sharp = restored(config, mel[None], clocks.at(0))
    whole = griffin_lim(sharp, config.mel, 4, 4).numpy()[0]
    crops = next(load_dataset("a.wav", config, 64, mels="mels").as_numpy_iterator())
    for own, crop, start, own_sharp in zip(*crops, strict=True):
        (frame,) = np.flatnonzero((audio[:-1:24] == crop[0]) & (audio[1::24] == crop[1]))
        assert np.array_equal(own, mel[frame : frame + 12])
        if seconds < 1:
            np.testing.assert_allclose(own_sharp, sharp[0, frame : frame + 12], atol=1e-4)
            assert snr_db(whole[frame * 24 :][:288], start) > 60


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


def test_the_command_learns_resumes_and_exports_with_that_mel(cli, corpus, tmp_path):
    lively(BARE_MOBILE.replace(warmup_steps=0)).save("init.keras")
    (tmp_path / "mel.json").write_text(json.dumps(dataclasses.asdict(FOREIGN)))
    for path in corpus.iterdir():
        np.save(f"mels/{path.stem}.npy", mel := blurred(path, FOREIGN))
    words = ["train", corpus, "--run", "run", "--init", "init.keras", "--mel", "mel.json"]
    status, out, err = cli(*words, "--mels", "mels", "--steps", 120)
    assert (status, err) == (0, "") and "6 recordings with predicted mels" in out
    status, out, err = cli(*words, "--steps", 120)
    assert (status, err) == (0, "") and "with predicted mels" in out

    losses = []
    for model in (WaveGrad.load("init.keras").for_mel(FOREIGN), WaveGrad.load("run")):
        model.compile()
        losses.append(model.evaluate(load_dataset("run/data/train", model.config), verbose=0))
    assert losses[1] < 0.98 * losses[0]
    assert cli("export", "tflite", "--model", "run", "-o", "v.tflite")[0] == 0
    exported = Vocoder.load("v.tflite")
    assert exported.config.mel == FOREIGN and snr_db(Vocoder.load("run")(mel), exported(mel)) > 40


def test_the_papers_loss_trains_on_a_foreign_mel_too(corpus):
    model = WaveGrad(BARE.replace(warm_start=2)).for_mel(FOREIGN)
    model.compile()
    history = model.fit(load_dataset(corpus, model.config), steps=2, verbose=0).history
    assert history["skipped"] == [0] and 0 < history["loss"][0] < 5
