"""The page reads and judges a mel as the command does."""

import base64
import json
import warnings

import numpy as np
import pytest
from helpers import (
    needs,
    voice,
)
from mels.cases import LAYOUTS, VERDICTS
from web.pages import MEL, choose, described

from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.arrays import check_mel
from wavegrad_tf.core.mel.conventions import CONVENTIONS

pytestmark = pytest.mark.slow

JUDGED = """async ([text, description]) => {
    const settings = JSON.parse(description);
    const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
    const given = new Float32Array(bytes.buffer);
    try {
        const mel = (await import("./orientation.js")).upright(given, settings);
        return [mel === given, (await import("./plausibility.js")).judge(mel, settings)];
    } catch (error) {
        return [null, error.message];
    }
}"""


def judged(page, mel, config):
    """Whether the page takes `mel` as it lies, or None if it is refused, and what it says."""
    text = base64.b64encode(np.float32(mel).tobytes()).decode()
    return page.evaluate(JUDGED, [text, json.dumps(described(config))])


def test_it_gives_the_commands_verdict(bare):
    for name, (make, cause) in VERDICTS.items():
        mel, config = make()
        with warnings.catch_warnings(record=True, action="always") as caught:
            check_mel(mel, config, "m")
        _, said = judged(bare, mel, config)
        assert (f"mels: {said}. " in str(caught[0].message)) if cause else said is None, (
            name,
            said,
        )


def test_it_finds_the_commands_layout(bare):
    for name, (make, outcome) in LAYOUTS.items():
        is_kept, said = judged(bare, *make())
        assert is_kept == {"kept": True, "turned": False}.get(outcome), name
        assert is_kept is not None or outcome in said, name


def test_it_reads_what_numpy_and_pytorch_save(page, tmp_path):
    torch, path = needs("torch"), tmp_path / "m.npy"
    tensor = torch.tensor(np.vstack([MEL[:3], MEL]))[3:]  # A view, which begins within its storage.
    writers = [
        lambda: np.save(path, np.asfortranarray(MEL, ">f8")),
        lambda: np.save(path, MEL.T.astype("f2").copy()[None]),
        lambda: np.save(path, MEL.T[None, None]),
        lambda: np.save(path, MEL[:, None, :, None]),
        lambda: torch.save(tensor.T[None], path),
        lambda: torch.save(torch.nn.Parameter(tensor.bfloat16()), path),
        lambda: torch.save(
            tensor.half().T.contiguous(), path, _use_new_zipfile_serialization=False
        ),
    ]
    script = """async (bytes) =>
        [...(await import("./arrays.js")).readMel(Uint8Array.from(bytes).buffer, 16)]"""
    for write in writers:
        write()
        np.testing.assert_allclose(
            page.evaluate(script, list(path.read_bytes())), MEL.ravel(), 0.01
        )
    torch.save({"a": tensor, "b": tensor}, path)
    assert "a dict" in choose(page, path)


@pytest.mark.parametrize(
    "name", "hifigan rayhane styletts2 lmnt ivanvovk kaldi whisper torchaudio".split()
)
def test_its_mel_of_a_recording_is_pythons(bare, name):
    config = CONVENTIONS[name]
    audio = voice(0.2, config.sample_rate)
    script = """async ([audio, settings]) =>
        [...(await import("./analysis.js")).analyse(Float32Array.from(audio), settings)]"""
    made = bare.evaluate(script, [audio.tolist(), described(config)])
    np.testing.assert_allclose(
        made, analyse(audio, config.sample_rate, config)[0].ravel(), atol=2e-3, rtol=1e-4
    )
