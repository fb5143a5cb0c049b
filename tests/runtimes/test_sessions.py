"""Sessions, and audio through pipes, on the ready file of `speech`."""

import concurrent.futures
import io
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import soundfile
import soxr
from helpers import EXAMPLE, READY, snr_db
from hypothesis import given, settings
from hypothesis import strategies as st
from runtimes.parts import spoken

from wavegrad_tf import InputError, InputWarning, Vocoder
from wavegrad_tf.core.files.pcm import to_int16, to_mu_law

COMMAND = [sys.executable, "-m", "wavegrad_tf", "vocode", "--model", READY]


@pytest.fixture(scope="module")
def vocoder():
    return Vocoder.load(READY, threads=1)


@pytest.fixture(scope="module")
def mel(vocoder):
    return vocoder.mel(EXAMPLE)[:110]


@pytest.fixture(scope="module")
def whole(vocoder, mel):
    return vocoder(mel)


def npy(array):
    np.save(content := io.BytesIO(), array)
    return content.getvalue()


@settings(max_examples=8)
@given(st.lists(st.integers(0, 110), max_size=6), st.sampled_from([8000, 16_000, 44_100, 48_000]))
def test_any_rate_has_no_seams_and_the_exact_length(vocoder, mel, whole, cuts, rate):
    chunks = [own.T for own in np.split(mel, sorted(cuts))]
    made = spoken(vocoder.session(rate, layout="bands-first"), chunks)
    assert len(made) == round(110 * 256 * rate / 22_050) and made.dtype == np.float32
    assert snr_db(soxr.resample(whole, 22_050, rate).clip(-1, 1), made) > 80
    streamed = vocoder.stream(chunks, sample_rate=rate, layout="bands-first")
    assert np.array_equal(made, np.concatenate(list(streamed)))


def test_a_session_gives_each_type_and_takes_the_next_utterance(vocoder, mel, whole):
    for dtype, encode in ((np.int16, to_int16), ("mu-law", to_mu_law)):
        session = vocoder.session(dtype=dtype)
        assert session.push(mel[:3]).dtype == session.flush().dtype == encode(whole).dtype
        assert len(session.flush()) == 0
        assert len(session.push(mel[:64])) == (64 - vocoder.look_ahead()) * 256
        session.reset()
        assert np.array_equal(spoken(session, mel), encode(whole))
    assert np.abs(to_int16(whole) / 32767 - whole).max() < 2**-15
    with pytest.raises(InputError, match="unknown dtype 'int8'"):
        vocoder.session(dtype="int8")


def test_mu_law_is_g_711():
    audio = np.linspace(-1, 1, 20_001, dtype=np.float32)
    raw = {"format": "RAW", "subtype": "ULAW", "samplerate": 8000, "channels": 1}
    decoded = soundfile.read(io.BytesIO(to_mu_law(audio).tobytes()), **raw)[0]
    assert np.all(np.abs(decoded - audio) < np.abs(audio) / 30 + 3e-4)


def test_a_refused_chunk_costs_a_session_nothing(vocoder, mel, whole):
    session = vocoder.session()
    first = session.push(mel[:50])
    with pytest.raises(InputError, match="infinite"):
        session.push(mel[50:] - np.inf)
    assert np.array_equal(np.r_[first, spoken(session, [mel[50:]])], whole)


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_a_frame_with_nan_is_silence_and_the_session_goes_on(vocoder, mel, turn):
    broken, silent = mel.copy(), mel.copy()
    broken[40, 3], silent[40] = np.nan, np.log(1e-5)
    with pytest.warns(InputWarning, match="NaN, which are spoken as silence"):
        made = spoken(vocoder.session(), map(turn, np.split(broken, [30])))  # The second is square.
    assert snr_db(vocoder(silent), made) > 40


def test_a_session_keeps_the_layout_that_it_has_seen(vocoder, mel):
    spoken(session := vocoder.session(), [mel[:9].T])
    assert np.array_equal(spoken(session, [mel[:80].T]), vocoder(mel[:80], layout="frames-first"))


def test_many_sessions_share_a_model(vocoder, mel):
    mels = [mel[10 * i :] for i in range(4)]
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        made = pool.map(lambda own: spoken(vocoder.session(), np.array_split(own, 9)), mels)
    assert all(map(np.array_equal, made, map(vocoder, mels)))


def test_a_file_says_that_it_has_its_own_noise(vocoder, mel):
    with pytest.warns(InputWarning, match="the seed has no effect"):
        vocoder(mel[:9], seed=1)


def test_standard_output_gets_a_wav_or_bare_samples(mel, whole, tmp_path):
    np.save(tmp_path / "m.npy", mel.T)
    wav, raw = (
        subprocess.run([*COMMAND, "m.npy", "-o", "-", *more], cwd=tmp_path, capture_output=True)
        for more in ([], ["--raw"])
    )
    audio, rate = soundfile.read(io.BytesIO(wav.stdout), dtype="int16")
    assert rate == 22_050 and np.array_equal(audio, to_int16(whole)) and not wav.stderr
    assert raw.stdout == audio.tobytes() and os.listdir(tmp_path) == ["m.npy"]


def test_chunks_on_standard_input_are_spoken_as_they_arrive(vocoder, mel, whole):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "-", "-o", "-", "--layout=bands-first"], **pipes) as process:
        process.stdin.write(npy(mel[:80].T))
        process.stdin.flush()
        ready = len(vocoder.session().push(mel[:80]))
        first = process.stdout.read(44 + 2 * ready)  # While the rest is still to come.
        process.stdin.write(npy(mel[80:].T[None]))
        process.stdin.close()
        audio = soundfile.read(io.BytesIO(first + process.stdout.read()), dtype="int16")[0]
    assert ready and process.returncode == 0 and np.array_equal(audio, to_int16(whole))


def test_standard_input_takes_a_whole_file_and_names_a_cut_one(
    cli, mel, whole, tmp_path, monkeypatch
):
    def vocode(content):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
        return cli("vocode", "-", "-o", tmp_path / "o.wav", "--model", READY)

    np.savez(archive := io.BytesIO(), mel=mel)
    assert vocode(archive.getvalue())[0] == 0
    assert "array 1 is cut off" in vocode(npy(mel) + npy(mel)[:-4])[2]
    assert "is empty" in vocode(b"")[2]
    assert snr_db(whole, soundfile.read(tmp_path / "o.wav")[0]) > 60


def test_sigterm_leaves_no_partial_file(mel, tmp_path):
    np.save(tmp_path / "m.npy", np.tile(mel, (300, 1)))
    with subprocess.Popen([*COMMAND, "m.npy", "-o", "o.flac"], cwd=tmp_path) as process:
        while not list(tmp_path.glob(".partial-*/*")):
            assert process.poll() is None
            time.sleep(0.02)
        process.terminate()
    assert process.returncode == -signal.SIGTERM and os.listdir(tmp_path) == ["m.npy"]
