"""G.711's A-law, against libsndfile's and Python's."""

import io

import numpy as np
import pytest
import soundfile
from helpers import READY, ROOT, snr_db

from wavegrad_tf import Vocoder
from wavegrad_tf.core.files.pcm import to_a_law

EVERY_LEVEL = np.arange(-32767, 32768, dtype=np.int16)


def decoded(codes):
    raw = {"format": "RAW", "subtype": "ALAW", "samplerate": 8000, "channels": 1}
    return soundfile.read(io.BytesIO(codes.tobytes()), dtype="int16", **raw)[0] / 32767


def test_each_level_that_libsndfile_decodes_gets_its_code_back():
    codes = np.arange(256, dtype=np.uint8)
    assert np.array_equal(to_a_law(decoded(codes)), codes)
    assert to_a_law(np.float32([0, 7, -7])).tolist() == [0xD5, 0xAA, 0x2A]


@pytest.mark.filterwarnings("ignore:'audioop' is deprecated")
def test_every_16_bit_sample_gets_the_code_that_audioop_gives_it():
    audioop = pytest.importorskip("audioop", reason="Python 3.13 dropped it")
    assert to_a_law(EVERY_LEVEL / 32767).tobytes() == audioop.lin2alaw(EVERY_LEVEL.tobytes(), 2)


@pytest.mark.parametrize("name", ["alaw", "A-law"])
def test_a_session_gives_it_for_a_telephone(name):
    vocoder, mel = Vocoder.load(READY, threads=1), np.load(ROOT / "examples" / "mel.npy")[:70]
    codes, audio = (
        np.concatenate([call.push(mel[:1]), call.push(mel[1:]), call.flush()])
        for call in (vocoder.session(8000, name), vocoder.session(8000))
    )
    assert codes.dtype == np.uint8 and snr_db(audio, decoded(codes)) > 33  # G.711 has 38 at best.
