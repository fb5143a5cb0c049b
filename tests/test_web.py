"""The exported page and its module, in Chromium."""

import json
import subprocess

import numpy as np
import pytest
import soundfile
from helpers import (
    BARE,
    FOREIGN,
    PITCHED,
    Runner,
    lively,
    needs,
    node_modules,
    served,
    snr_db,
    voice,
)

from wavegrad_tf import InputError
from wavegrad_tf.audio.analysis import analyse
from wavegrad_tf.config.conventions import CONVENTIONS
from wavegrad_tf.exporting import export_web
from wavegrad_tf.exporting.web import _analysis

pytestmark = pytest.mark.slow

MEL = analyse(voice(0.7, 7000, pitch=300), 7000, FOREIGN)[0]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("web") / "my page"
    export_web(lively(PITCHED), folder, mel=FOREIGN, block_frames=8, runtime=node_modules())
    return folder


@pytest.fixture
def page(phone, folder):
    with served(folder.parent) as address:
        phone.goto(f"{address}my page/")
        assert settled(phone) == "Ready."
        yield phone


def settled(page):
    page.wait_for_selector("#status:not(:has-text('…'))")
    return page.inner_text("#status")


def choose(page, path):
    page.evaluate("document.getElementById('status').textContent = '…'")
    page.set_input_files("#file", path)
    return settled(page)


def test_the_module_streams_what_the_runner_does_and_plays_it_without_gaps(page, folder):
    script = """async (values) => {
        const vocoder = await (await import("./wavegrad.js")).Vocoder.load();
        const mel = Float32Array.from(values), context = new OfflineAudioContext(1, 7000, 7000);
        const { audio } = await vocoder.play([mel.slice(0, 48), mel.slice(48)], context);
        return [[...audio], [...(await context.startRendering()).getChannelData(0)]];
    }"""
    audio, heard = map(np.array, page.evaluate(script, MEL.ravel().tolist()))
    assert snr_db(Runner(folder / "model.tflite")(MEL), audio) > 40
    assert snr_db(audio, heard[350:][: len(audio)]) > 60  # After a head start of 50 ms.


def test_a_mel_is_drawn_spoken_and_timed_and_its_name_stays_text(page, tmp_path):
    np.save(
        path := tmp_path / "<img src=x onerror=alert(1)> a-very-long-name-indeed-for-a-mel.npy",
        MEL.T,
    )
    assert choose(page, path) == "Done."
    assert page.inner_text("#name") == path.name and not page.query_selector("img")
    assert "0.7 s of audio" in page.inner_text("#speed")
    assert page.evaluate("[spectrogram.width, spectrogram.height]") == list(MEL.shape)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_a_recording_is_resynthesised(page, tmp_path):
    soundfile.write(tmp_path / "a.wav", np.tile(voice(1.2, 16_000), (2, 1)).T, 16_000)
    assert choose(page, tmp_path / "a.wav") == "Done." and "1.2 s" in page.inner_text("#speed")


def test_a_wrong_file_gets_a_message_and_the_page_goes_on(page, tmp_path):
    np.save(good := tmp_path / "good.npy", MEL)
    wrong = {"takes 16 bands": MEL[:, :9], "NaN": MEL * np.nan, "floating": MEL.astype(int)}
    for message, array in wrong.items():
        np.save(tmp_path / "m.npy", array)
        assert message in choose(page, tmp_path / "m.npy")
    for message, content in {"cut off": good.read_bytes()[:-9], "neither a mel": b"hello"}.items():
        (tmp_path / "m.npy").write_bytes(content)
        assert message in choose(page, tmp_path / "m.npy") and page.is_hidden("#result")
    assert choose(page, good) == "Done."


def test_it_reads_what_numpy_and_pytorch_save(page, tmp_path):
    torch, path = needs("torch"), tmp_path / "m.npy"
    tensor = torch.tensor(np.vstack([MEL[:3], MEL]))[3:]  # A view, which begins within its storage.
    writers = [
        lambda: np.save(path, np.asfortranarray(MEL, ">f8")),
        lambda: np.save(path, MEL.T.astype("f2").copy()[None]),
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
    assert "wavegrad-tf mel" in choose(page, path)


@pytest.mark.parametrize("name", ["hifigan", "rayhane", "styletts2", "lmnt", "ivanvovk"])
def test_its_mel_of_a_recording_is_pythons(page, name):
    config = CONVENTIONS[name]
    audio = voice(0.2, config.sample_rate)
    settings = {"hop": config.hop, "mels": config.mels, "analysis": _analysis(config)}
    script = """async ([audio, settings]) =>
        [...(await import("./analysis.js")).analyse(Float32Array.from(audio), settings)]"""
    made = page.evaluate(script, [audio.tolist(), {**settings, "config": {"mel": vars(config)}}])
    np.testing.assert_allclose(
        made, analyse(audio, config.sample_rate, config)[0].ravel(), atol=2e-3
    )


def test_the_types_are_those_of_the_module(folder, tmp_path):
    flags = "--allowJs --checkJs --strict --declaration --emitDeclarationOnly --target es2022"
    command = [node_modules() / ".bin" / "tsc", folder / "wavegrad.js", *flags.split()]
    subprocess.run([*command, "--module", "es2022", "--outDir", tmp_path], check=True)
    assert (tmp_path / "wavegrad.d.ts").read_text() == (folder / "wavegrad.d.ts").read_text()


def test_without_the_runtime_the_page_says_how_to_get_it(phone, cli, tmp_path):
    lively(BARE.replace(schedule=[1e-3, 0.5])).save(tmp_path / "m.keras")
    status, out, _ = cli("export", "web", "-o", tmp_path / "page", "--model", tmp_path / "m.keras")
    assert status == 0 and "npm install" in out
    np.save(tmp_path / "m.npy", np.full((9, 20), -5.0))
    with served(tmp_path / "page") as address:
        phone.goto(address)
        assert "npm install" in settled(phone)
        (tmp_path / "page" / "node_modules").symlink_to(node_modules())
        phone.reload()
        assert settled(phone) == "Ready."
        choose(phone, tmp_path / "m.npy")  # This model draws noise.
        assert "times real time" in phone.inner_text("#speed")
    tested = json.loads((node_modules() / "@litertjs/core/package.json").read_text())["version"]
    assert tested in (tmp_path / "page" / "package.json").read_text()


def test_another_page_is_never_overwritten(tmp_path):
    (tmp_path / "index.html").write_text("mine")
    with pytest.raises(InputError, match=r"another page's index\.html"):
        export_web("bundled", tmp_path)
    with pytest.raises(InputError, match="npm install"):
        export_web("bundled", tmp_path / "new", runtime=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["index.html"]
