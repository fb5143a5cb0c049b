import ctypes
import json
import shutil
import tempfile

import numpy as np
import pytest
import soundfile
import tensorflow as tf
from helpers import FIXTURES, TINY, compile_against_tensorflow, voice

from wavegrad_tf import InputError, InputWarning, WaveGrad, load_dataset
from wavegrad_tf.core.files import recordings
from wavegrad_tf.data import reading
from wavegrad_tf.data.dataset import Crops
from wavegrad_tf.data.preparing import prepare
from wavegrad_tf.data.scratch import scratch_folder
from wavegrad_tf.data.shards import Prepared
from wavegrad_tf.dsp.mel import mel_spectrogram


def first(dataset, batches=1):
    parts = zip(*dataset.take(batches).as_numpy_iterator(), strict=True)
    return [np.concatenate(part) for part in parts]


def place(crop, audio):
    """The frame at which `crop` begins in `audio`."""
    (frame,) = np.flatnonzero((audio[:-1:24] == crop[0]) & (audio[1::24] == crop[1]))
    return frame


@pytest.mark.parametrize("settings", [{}, {"framing": "shifted", "preemphasis": 0.9}])
def test_a_crops_mel_is_that_slice_of_the_whole_clips(tmp_path, settings):
    config, audio = TINY.replace(settings), voice(9)  # Long enough to be stored in pieces.
    soundfile.write(tmp_path / "long.wav", audio, 8000, "FLOAT")
    whole, frames = mel_spectrogram(audio, config.mel).numpy(), set()
    for mel, crop in zip(*first(load_dataset(tmp_path, config, 1024), 12), strict=True):
        frames.add(frame := place(crop, audio))
        assert np.array_equal(crop, audio[frame * 24 :][: 12 * 24])
        assert np.abs(mel - whole[frame : frame + 12]).max() < 1e-4
    assert {0, 788, 800, len(audio) // 24 - 12} <= frames  # Both ends, and both sides of a cut.


def test_crops_are_drawn_evenly_over_the_audio(tmp_path):
    for name, seconds, level in (("a", 0.5, 0.1), ("b", 0.5, 0.1), ("c", 4, 0.2)):
        soundfile.write(tmp_path / f"{name}.wav", np.full(int(seconds * 8000), level), 8000)
    _, audio = first(load_dataset(tmp_path, TINY, 1024), 4)
    assert np.mean(audio[:, 0] > 0.15) == pytest.approx(0.8, abs=0.04)


def test_short_and_silent_clips_are_safe(tmp_path):
    soundfile.write(tmp_path / "one.wav", [0.5], 44100)
    soundfile.write(tmp_path / "silent.wav", np.zeros(30), 8000)
    mel, audio = first(load_dataset(tmp_path, TINY, 64))
    assert mel.shape == (64, 12, 20) and audio.shape == (64, 288) and np.isfinite(mel).all()


def test_unreadable_files_are_skipped_and_listed(corpus, tmp_path):
    (tmp_path / "junk.wav").write_bytes(b"junk")
    (tmp_path / "list.txt").write_text(f"junk.wav\nabsent.wav\n{corpus / 'clip0.wav'}\n")
    with pytest.warns(InputWarning) as caught:
        assert prepare(tmp_path / "list.txt", tmp_path / "out", TINY).clips == 1
    assert ["junk.wav" in str(caught[0].message), "absent.wav" in str(caught[1].message)] == [
        True
    ] * 2
    with pytest.raises(InputError, match=r"none of its 1 files is usable.*junk\.wav"):
        load_dataset(tmp_path, TINY)


def test_the_stream_can_begin_at_any_batch(corpus):
    crops = Crops.behind(load_dataset(corpus, TINY))
    whole = first(crops.batches(100), 14)[1]
    assert np.array_equal(first(crops.batches(100, first_batch=9), 5)[1], whole[900:])
    assert not np.array_equal(first(crops.batches(100, stream=1))[1], whole[:100])
    assert not np.array_equal(first(load_dataset(corpus, TINY, 100, seed=1))[1], whole[:100])


def test_the_pipeline_has_static_shapes_and_no_python(corpus):
    dataset = load_dataset(corpus, TINY)
    assert [spec.shape for spec in dataset.element_spec] == [(4, 12, 20), (4, 288)]
    graph = dataset._as_serialized_graph().numpy()
    assert b"TFRecordDataset" in graph and b"PyFunc" not in graph


def test_the_pipeline_has_no_tuner_to_wait_for(corpus):
    assert load_dataset(corpus, TINY).options().autotune.enabled is False


def test_shards_are_plain_tfrecords_on_any_file_system(corpus):
    prepared = prepare(corpus, "ram://shards", TINY)
    records = list(tf.data.TFRecordDataset([prepared.path(name) for name in prepared.shards]))
    stored = tf.train.Example.FromString(records[0].numpy()).features.feature["audio"]
    assert len(records) == 6 and stored.bytes_list.value[0] == voice(0.5).tobytes()
    clips = np.concatenate([voice(0.5 + 0.1 * i, seed=i) for i in range(6)]).tobytes()
    assert all(crop.tobytes() in clips for crop in first(load_dataset("ram://shards", TINY), 9)[1])


@pytest.mark.slow
def test_remote_shards_are_read_in_long_runs_and_resume_exactly(corpus, tmp_path):
    library = compile_against_tensorflow(
        "storage/counting.cc", tmp_path / "fs.so", "-shared", "-fPIC"
    )
    storage = ctypes.CDLL(str(library))
    assert storage.install() & 1
    prepare(corpus, tmp_path / "shards", TINY)
    crops = Crops.behind(load_dataset(f"counting://{tmp_path}/shards", TINY))
    before, whole = storage.count_requests(), first(crops.batches(1000), 9)[1]
    assert 64 < storage.count_requests() - before < len(whole) / 16
    for batch in (3, 8):  # The second is cut by the end of a round.
        assert np.array_equal(first(crops.batches(1000, batch))[1], whole[batch * 1000 :][:1000])
    assert np.array_equal(first(crops.batches(100, 85))[1], whole[8500:8600])


def test_remote_crops_are_even_over_the_audio_and_mixed(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "_BLOCK_BYTES", 30_000)
    monkeypatch.setattr(reading, "_CROPS_A_BLOCK", 4)
    seconds = np.array([0.2, 0.2, 1, 0.4, 0.1, 2, 0.3, 0.2, 0.6, 0.5, 0.1, 0.4])
    for i, own in enumerate(seconds):
        soundfile.write(tmp_path / f"{i:02}.wav", np.full(int(own * 8000), i / 16), 8000)
    prepare(tmp_path, "ram://even", TINY)
    clips = np.int32(16 * first(load_dataset("ram://even", TINY, 1000), 4)[1][:, 0])
    np.testing.assert_allclose(np.bincount(clips) / 4000, seconds / seconds.sum(), atol=0.03)
    assert len(set(clips[:16])) > 4


def test_preparing_again_happens_only_when_the_data_has_changed(corpus, tmp_path):
    data = shutil.copytree(corpus, tmp_path / "data")
    before = prepare(data, tmp_path / "out", TINY)
    (tmp_path / "out" / "mine.txt").touch()
    assert prepare(data, tmp_path / "out", TINY) == before
    soundfile.write(data / "clip0.wav", voice(2), 8000)
    with pytest.warns(InputWarning, match="changed"):
        after = prepare(data, tmp_path / "out", TINY)
    assert after.seconds == pytest.approx(before.seconds + 1.5, abs=0.01)
    left = {path.name for path in (tmp_path / "out").glob("[!.]*")}
    assert left == {"manifest.json", "mine.txt", after.index_file, *after.shards}


def test_a_cut_off_shard_is_refused_and_prepared_again(corpus, tmp_path):
    (tmp_path / prepare(corpus, tmp_path, TINY).shards[0]).write_bytes(b"")
    with pytest.raises(InputError, match="cut-off shard"):
        load_dataset(tmp_path, TINY)
    with pytest.warns(InputWarning, match="cut off, so .* is prepared again"):
        assert prepare(corpus, tmp_path, TINY).is_whole()


def test_a_skipped_file_comes_back_once_it_can_be_read(corpus, tmp_path, monkeypatch):
    read = recordings.read_blocks

    def forbidding(path, rate):
        if path.name == "clip0.wav":
            raise PermissionError(13, "Permission denied", str(path))
        return read(path, rate)

    with monkeypatch.context() as patch, pytest.warns(InputWarning, match="Permission denied"):
        patch.setattr(recordings, "read_blocks", forbidding)
        assert prepare(corpus, tmp_path, TINY) == prepare(corpus, tmp_path, TINY)
    with pytest.warns(InputWarning, match="can be read now"):
        assert prepare(corpus, tmp_path, TINY).clips == 6


def test_a_dead_processs_scratch_is_removed_and_a_live_ones_is_not(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    live = scratch_folder()
    (live / "shard-0").touch()
    dead = shutil.copytree(live, f"{live}-copy")
    assert {scratch_folder(), live} == set(tmp_path.iterdir()), dead


def test_shards_that_do_not_fit_are_refused(corpus, tmp_path):
    prepared = prepare(corpus, tmp_path, TINY)
    with pytest.raises(InputError, match=r"prepared for 8000 Hz.*16000 Hz"):
        load_dataset(tmp_path, TINY.replace(sample_rate=16000))
    (tmp_path / prepared.shards[0]).unlink()
    with pytest.raises(InputError, match="missing or cut-off shard"):
        load_dataset(tmp_path, TINY)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    (tmp_path / "manifest.json").write_text(json.dumps({**manifest, "version": 99}))
    with pytest.raises(InputError, match="upgrade"):
        Prepared.open(tmp_path)


def test_a_stored_warm_start_goes_only_to_the_refiner_that_made_it():
    folder = FIXTURES / "v1" / "mobile"
    config = WaveGrad.load(folder / "run").config
    assert load_dataset(folder / "shards", config).element_spec.keys() == {"mel", "audio", "start"}
    assert len(load_dataset(folder / "shards", config.replace(warm_start=9)).element_spec) == 2


def test_gain_changes_the_audio_and_its_mel_alike(corpus):
    mel, audio = first(load_dataset(corpus, TINY, 64))
    louder_mel, louder = first(load_dataset(corpus, TINY.replace(gain_db=12), 64))
    gain = louder.std(axis=1) / audio.std(axis=1)
    assert 0.25 < gain.min() < 0.4 and 2.5 < gain.max() < 4
    np.testing.assert_allclose(np.median(louder_mel - mel, axis=(1, 2)), np.log(gain), atol=1e-3)
