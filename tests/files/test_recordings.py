import contextlib
import itertools
import os
import shutil
import signal
import subprocess

import numpy as np
import pytest
import scipy.io.wavfile
import soundfile
from helpers import EXAMPLE, TINY, python, shared, snr_db, voice

from wavegrad_tf import InputError, InputWarning
from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.data.corpus import find_recordings, hold_out

needs_ffmpeg = pytest.mark.usefixtures("ffmpeg")


def tones(rate):
    time = np.arange(rate) / rate
    return sum(0.1 * np.sin(2 * np.pi * hz * time) for hz in (220, 910, 2500)) * np.hanning(rate)


@pytest.mark.parametrize(
    ("name", "rate", "channels", "subtype", "least_db"),
    [
        ("a.wav", 8000, 1, "PCM_16", 70),
        ("a.WAV", 44100, 2, "PCM_24", 70),
        ("a.wav", 48000, 6, "FLOAT", 70),
        ("a.wav", 96000, 1, "PCM_32", 70),
        ("a.wav", 8000, 1, "PCM_U8", 20),
        ("a.wav", 8000, 1, "ULAW", 30),
        ("речь 声.flac", 22050, 2, "PCM_16", 70),
        ("a.aiff", 16000, 1, "PCM_16", 70),
        ("a.ogg", 44100, 2, "VORBIS", 25),
        ("a.mp3", 44100, 1, "MPEG_LAYER_III", 25),
    ],
)
def test_any_recording_reads_like_a_clean_one(tmp_path, name, rate, channels, subtype, least_db):
    soundfile.write(tmp_path / name, np.tile(tones(rate)[:, None], channels), rate, subtype)
    assert snr_db(tones(8000), recordings.read(tmp_path / name, 8000)) > least_db


def test_wav_variants_read_as_scipy_reads_them():
    paths = sorted(shared("audio-formats").glob("*/*.wav"))
    assert paths
    for path in paths:
        assert np.isfinite(analyse(path, None, TINY.mel)[0]).all()
        if "ulaw" not in path.name:
            rate, data = scipy.io.wavfile.read(path)
            scale = 1 if data.dtype.kind == "f" else 2 ** (8 * data.itemsize - 1)
            wanted = (data / scale - (data.dtype.kind == "u")).reshape(len(data), -1).mean(axis=1)
            np.testing.assert_allclose(recordings.read(path, rate), wanted, atol=1e-6)


@needs_ffmpeg
def test_m4a_goes_through_ffmpeg_whatever_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("a.wav", np.tile(tones(44100)[:, None], 2), 44100)
    subprocess.run(["ffmpeg", "-v", "error", "-i", "a.wav", "a.m4a"], check=True)
    os.rename("a.m4a", "-i concat:$(x).m4a")
    assert snr_db(tones(8000), recordings.read("-i concat:$(x).m4a", 8000)[:8000]) > 20
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match="put ffmpeg on PATH"):
        recordings.read("-i concat:$(x).m4a", 8000)


@needs_ffmpeg
@pytest.mark.parametrize(("kind", "copies"), [("flac", 1), ("mp3", 1), ("mp3", 2)])
def test_a_piped_or_joined_file_is_read_whole(tmp_path, monkeypatch, kind, copies):
    noise = np.random.default_rng(0).normal(0, 0.2, 44100)  # From which an MP3's rate is guessed.
    soundfile.write(tmp_path / "a.wav", np.append(noise, np.tile(tones(44100), 9)), 44100)
    command = ["ffmpeg", "-v", "error", "-i", tmp_path / "a.wav", "-q:a", "2", "-f", kind, "-"]
    file = tmp_path / f"b.{kind}"
    file.write_bytes(copies * subprocess.check_output(command))
    assert len(recordings.read(file, 8000)) / 8000 == pytest.approx(10 * copies, abs=0.2)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match="misstates its length"):
        recordings.read(file, 8000)


@needs_ffmpeg
def test_a_playlist_cannot_make_ffmpeg_open_another_file(tmp_path):
    soundfile.write(tmp_path / "other.wav", tones(8000), 8000)
    (tmp_path / "list.m4a").write_text("ffconcat version 1.0\nfile other.wav\n")
    with pytest.raises(InputError, match="not audio"):
        recordings.read(tmp_path / "list.m4a", 8000)


@pytest.mark.parametrize(
    ("samples", "reason"), [([], "no samples"), ([0, np.nan], "NaN"), ([0, 20000.0], "32768")]
)
def test_unusable_samples_are_refused(tmp_path, samples, reason):
    soundfile.write(tmp_path / "bad.wav", np.array(samples), 8000, "FLOAT")
    with pytest.raises(InputError, match=f"bad.wav.*{reason}"):
        recordings.read(tmp_path / "bad.wav", 8000)


def test_a_recording_past_the_limit_is_refused_from_its_header(tmp_path):
    soundfile.write(tmp_path / "long.wav", np.zeros(7 * 3600), 1)
    with pytest.raises(InputError, match=r"7\.0 hours long, and the limit is 6"):
        next(recordings.read_blocks(tmp_path / "long.wav", 24000))


def test_arrays_may_be_pcm_and_have_channels_on_either_axis(vocoder):
    pcm = (voice(0.3) * 32768).astype(np.int16)
    wanted, stereo = vocoder.mel(pcm / 32768, 8000), np.stack([pcm, pcm])
    for audio in (pcm, pcm.astype(np.int32) << 16, stereo, stereo.T, list(pcm / 32768)):
        np.testing.assert_allclose(vocoder.mel(audio, 8000), wanted, atol=1e-5)
    with pytest.raises(InputError, match="needs its sample rate"):
        vocoder.mel(pcm)


def test_a_few_rows_are_channels_only_if_they_are_loud_together():
    speech = soundfile.read(EXAMPLE)[0]
    clips = np.stack(np.split(speech[:80_000], 4))
    with pytest.raises(InputError, match=r"\[4, 20000\] looks like a batch"):
        recordings.array_blocks(clips, 8000, 8000)
    channels = np.stack([clips[0], -0.3 * np.roll(clips[0], 40), 0 * clips[0]])
    with pytest.warns(InputWarning, match="mixed down as 3 channels"):
        (made,) = recordings.array_blocks(channels, 8000, 8000)
    np.testing.assert_allclose(made, channels.mean(axis=0), atol=1e-6)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def blocks():
        yield np.zeros(100)
        raise InputError("halfway")

    (tmp_path / "out.wav").write_bytes(b"old")
    with pytest.raises(InputError, match="halfway"):
        recordings.write(tmp_path / "out.wav", blocks(), 8000)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


FULL_DISK = """
import resource, signal, sys, numpy, pathlib
from wavegrad_tf.core import files
from wavegrad_tf.core.files import recordings
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
audio = numpy.random.default_rng(0).normal(0, 0.1, 9000)
for path in map(pathlib.Path, sys.argv[1:]):
    def write():
        if path.suffix == ".npy":
            return files.write_array(path, audio)
        recordings.write(path, [audio], 8000)
    write()
    good = path.read_bytes()
    for missing in (1, 100, 999, len(good) // 2):
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(good) - missing, -1))
        try:
            write()
            sys.exit(f"{path} lacks {missing} bytes, and nothing was said")
        except OSError as error:
            assert error.filename == str(path) and path.read_bytes() == good
    resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
"""


def test_a_disk_that_fills_at_the_very_end_is_an_error(tmp_path):
    names = [f"a.{kind}" for kind in ("wav", "flac", "ogg", "mp3", "npy")]
    result = python("-c", FULL_DISK, *names, cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "") and len(os.listdir(tmp_path)) == 5


@pytest.fixture
def tree(tmp_path):
    for name in ("a.WAV", "deep/é b.flac", "._a.WAV", ".git/c.wav", "notes.txt"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "deep" / "loop").symlink_to(tmp_path)
    return tmp_path


def test_a_folder_is_searched_deeply_and_without_strays(tree):
    assert find_recordings(tree) == [tree / "a.WAV", tree / "deep/é b.flac"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_list_reads_the_same_however_it_was_saved(tree, encoding):
    text = f'# mine\r\n"{tree / "a.WAV"}"\r\n\r\n deep\\é b.flac|some words \r\n'
    (tree / "list.txt").write_bytes(text.encode(encoding))
    assert find_recordings(tree / "list.txt") == [tree / "a.WAV", tree / "deep/é b.flac"]


def test_a_list_in_a_legacy_code_page_is_refused_and_not_guessed(tree):
    (tree / "list.txt").write_bytes("a.WAV\ndeep/é b.flac".encode("cp1252"))
    with pytest.raises(InputError, match="line 2: not Unicode"):
        find_recordings(tree / "list.txt")


@pytest.mark.parametrize("separator", [b"|", b",", b";", b"\t"])
def test_an_lj_speech_folder_follows_its_metadata(tmp_path, separator):
    (tmp_path / "wavs").mkdir()
    for name in ("LJ001-0001", "LJ001-0002", "unlisted"):
        (tmp_path / "wavs" / f"{name}.wav").touch()
    rows = b'LJ001-0001|"An open, quote|x\nLJ001-0002|caf\xe9|y\n'
    (tmp_path / "metadata.csv").write_bytes(rows.replace(b"|", separator))
    assert [path.stem for path in find_recordings(tmp_path)] == ["LJ001-0001", "LJ001-0002"]


@pytest.mark.parametrize("name", ["o.ogg", "o.flac"])
def test_ctrl_c_within_any_of_libsndfiles_callbacks_keeps_the_old_file(tmp_path, monkeypatch, name):
    seen, tell = [], recordings._Checked.tell

    def interrupted(file):
        seen.append(file)
        if len(seen) == moment + 1:
            signal.raise_signal(signal.SIGINT)
        return tell(file)

    monkeypatch.setattr(recordings._Checked, "tell", interrupted)
    for moment in itertools.count():
        (tmp_path / name).write_text("old")
        seen.clear()
        with contextlib.suppress(KeyboardInterrupt):
            recordings.write(tmp_path / name, [voice(0.3)], 8000)
        if len(seen) <= moment:
            break
        assert (tmp_path / name).read_bytes() == b"old" and os.listdir(tmp_path) == [name]
    assert moment > 0


def test_holding_out_splits_the_same_way_each_time(corpus, tmp_path):
    corpus = shutil.copytree(corpus, tmp_path / "data")
    (corpus / "clip0.wav").rename(corpus / "Talk | part 1.wav")
    first, second = (
        [find_recordings(part) for part in hold_out(corpus, 2, tmp_path)] for _ in "ab"
    )
    assert first == second and len(first[1]) == 2
    assert sorted(first[0] + first[1]) == find_recordings(corpus)
