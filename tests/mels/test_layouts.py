"""Which axis of a mel is time, where its shape leaves that open."""

import numpy as np
import pytest
from helpers import predicted_mels
from hypothesis import given
from hypothesis import strategies as st
from mels.cases import LAYOUTS, TACOTRON, noise, speech

from wavegrad_tf import InputError, InputWarning
from wavegrad_tf.core.mel.arrays import laid_out
from wavegrad_tf.core.mel.chunks import Chunks
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.core.mel.reading import read_mel

pytestmark = pytest.mark.filterwarnings("error")

MEL = speech("tacotron2")


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_file_is_read_right_or_refused_and_a_layout_decides(name, tmp_path):
    make, outcome = LAYOUTS[name]
    mel, config = make()
    np.save(path := tmp_path / "m.npy", mel)
    if outcome in ("kept", "turned"):
        assert np.array_equal(read_mel(path, config), mel if outcome == "kept" else mel.T)
    else:
        for own in (mel, mel.T):
            with pytest.raises(InputError, match=outcome):
                laid_out(own, config, None, "m")
    assert np.array_equal(laid_out(mel, config, "frames-first", "m"), mel)
    assert np.array_equal(laid_out(mel.T, config, "bands-first", "m"), mel)


def test_real_predicted_mels_are_read_right_or_refused_and_not_taken_for_128_bands():
    read = refused = 0
    for path, name in predicted_mels():
        mel = read_mel(path, config := CONVENTIONS[name])
        for square in (mel[first : first + 80] for first in range(0, len(mel) - 79, 20)):
            try:
                assert np.array_equal(laid_out(square.T, config, None, "m"), square), path
                read += 1
            except InputError:
                refused += 1
        with pytest.raises(InputError, match=r"128 bands are needed\. Conventions that fit it"):
            laid_out(np.resize(mel, (128, 80)), CONVENTIONS["wavegrad"], None, "m")
    assert read > 2 * refused


@given(filler=st.sampled_from([0, -1, np.nan, np.inf, -11.5]), length=st.integers(1, 80))
def test_a_batch_is_turned_as_one_whatever_its_padding_holds(filler, length):
    batch = np.stack([MEL[30:110], MEL[120:200]])
    batch[0, length:] = filler
    for own in (batch, batch.swapaxes(1, 2)):
        np.testing.assert_array_equal(laid_out(own, TACOTRON, None, "m"), batch)


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_square_chunks_lie_as_the_first_with_speech_shows(turn):
    mel = np.vstack([np.full((80, 80), np.log(1e-5), np.float32), MEL[:80], noise(80, 80)])
    read = Chunks(TACOTRON).each([mel[0], *map(turn, np.split(mel, 3))])
    assert np.array_equal(np.vstack(list(read))[1:], mel)


def test_a_frame_with_nan_is_found_in_a_square_chunk():
    chunk = MEL[30:110].copy()
    chunk[40, 3] = np.nan
    with pytest.warns(InputWarning, match="NaN"):
        read = Chunks(TACOTRON).read(chunk.T)
    assert np.flatnonzero((read != MEL[30:110]).any(axis=1)).tolist() == [40]


def test_an_unclear_chunk_is_refused_and_changes_nothing():
    chunks = Chunks(TACOTRON)
    with pytest.raises(InputError, match="chunk 0 is square"):
        chunks.read(noise(80, 80))
    chunks.read(MEL[:9].T)
    assert np.array_equal(chunks.read(noise(80, 80)), noise(80, 80).T)
    with pytest.raises(InputError, match="128 frames of 80 bands"):
        Chunks(CONVENTIONS["wavegrad"]).read(MEL[:128])
