"""The exported page, in Chromium."""

import json
import shutil

import numpy as np
import pytest
import soundfile
from helpers import (
    BARE,
    FOREIGN,
    HARMONIC,
    lively,
    needs,
    node_modules,
    served,
    snr_db,
    voice,
)
from web.pages import MEL, choose, saved_seconds, settled

from wavegrad_tf import InputError, Vocoder
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.exporting import export_web, web

pytestmark = pytest.mark.slow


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


def test_a_message_names_the_cause_and_its_command_works(page, cli, folder, tmp_path, monkeypatch):
    np.save(tmp_path / "batch.npy", np.stack([MEL, MEL]))
    np.save(tmp_path / "dict.npy", {"mel": MEL})
    np.savez(tmp_path / "m.npz", MEL)
    (tmp_path / "empty.npy").touch()
    needs("safetensors.numpy").save_file({"mel": MEL}, tmp_path / "m.safetensors")
    causes = {"empty.npy": "is empty", "dict.npy": "a dict", "m.npz": "an .npz"}
    causes["m.safetensors"] = "a .safetensors"
    for name, cause in {**causes, "batch.npy": "a batch of 2"}.items():
        assert cause in (message := choose(page, tmp_path / name))
    shutil.copy(folder / "wavegrad_tf.json", tmp_path)
    monkeypatch.chdir(tmp_path)
    assert cli(*message.split("`")[1].replace("FILE", "batch.npy").split()[1:])[0] == 0
    assert choose(page, tmp_path / "mels" / "batch-1.npy") == "Done."

    np.save(tmp_path / "square.npy", MEL[:16])
    assert "square, and its values do not show" in choose(page, tmp_path / "square.npy")
    np.save(tmp_path / "square.npy", np.pad(MEL[:12], [(0, 4), (0, 0)]).T)
    page.evaluate("document.getElementById('file').multiple = true")
    assert choose(page, [tmp_path / "square.npy", tmp_path / "m.npz"]) == "Done."
    assert "m.npz is left out" in page.inner_text("#note")


@pytest.mark.parametrize(
    ("name", "answer", "cause"),
    [
        ("model.tflite", {"status": 404}, "model.tflite is missing"),
        ("model.tflite", {"body": "<html>"}, "model.tflite is damaged"),
        ("*.wasm", {"status": 404}, ".wasm or its script did not load"),
    ],
)
def test_what_fails_to_load_is_named(phone, folder, name, answer, cause):
    phone.context.route(f"**/{name}", lambda route: route.fulfill(**answer))
    with served(folder) as address:
        phone.goto(address)
        assert cause in settled(phone)


def test_a_long_recording_can_be_stopped_and_holds_nothing_up(page, tmp_path):
    soundfile.write(tmp_path / "long.wav", np.tile(voice(2, 7000), 290), 7000)
    np.save(tmp_path / "m.npy", MEL)
    with page.expect_worker() as helper:
        page.set_input_files("#file", tmp_path / "long.wav")
    with helper.value.expect_event("close"):
        page.click("#stop")
    assert settled(page) == "Stopped." and page.is_hidden("#result")
    assert choose(page, tmp_path / "m.npy") == "Done."


@pytest.mark.parametrize("button", ["#original", "#unfold", "#stop", "#again"])
def test_the_result_can_be_saved_after_another_button(page, tmp_path, button):
    soundfile.write(tmp_path / "a.wav", voice(2, 7000), 7000)
    page.evaluate("""() => {
        const post = Worker.prototype.postMessage;
        window.gate = new Promise((resolve) => (window.proceed = resolve));
        Worker.prototype.postMessage = function (m) {
            m.name === "step" ? gate.then(() => post.call(this, m)) : post.call(this, m);
        };
    }""")
    page.set_input_files("#file", tmp_path / "a.wav")
    page.wait_for_selector("#status:has-text('Speaking')")
    page.click(button)
    page.evaluate("setTimeout(proceed, 200)")
    assert saved_seconds(page) == 2


def test_the_result_can_be_saved_after_a_wrong_file(page, tmp_path):
    np.save(tmp_path / "m.npy", MEL)
    assert choose(page, tmp_path / "m.npy") == "Done."
    np.save(tmp_path / "wrong.npy", MEL[:, :9])
    assert "takes 16 bands" in choose(page, tmp_path / "wrong.npy")
    assert saved_seconds(page) == 0.7
    np.save(tmp_path / "wrong.npy", 20 * MEL[:50])
    assert "only on request" in choose(page, tmp_path / "wrong.npy")
    assert saved_seconds(page, "#earlier") == 0.7


def test_the_figure_is_no_larger_than_the_model(folder):
    assert (folder / "figure.tflite").stat().st_size <= (folder / "model.tflite").stat().st_size


@pytest.mark.parametrize(("share", "shown"), [(1 / 5, 4), (1, 0)])
def test_a_figure_that_would_be_larger_shows_less(folder, tmp_path, monkeypatch, share, shown):
    each = int(share * (folder / "model.tflite").stat().st_size)
    monkeypatch.setattr(
        web, "export_tflite", lambda _, path, *__, **___: shutil.copy(folder / "model.tflite", path)
    )
    monkeypatch.setattr(web, "_figure", lambda model, _: bytes(each * len(model.config.schedule())))
    export_web(lively(HARMONIC), tmp_path, quantize="int8")
    assert sum(path.stat().st_size for path in tmp_path.glob("figure.*")) == shown * each
    settings = json.loads((tmp_path / "wavegrad_tf.json").read_text())
    assert bool(settings["figure_frames"]) == bool(shown)


def test_a_figure_that_never_arrives_blocks_nothing(page, tmp_path):
    np.save(tmp_path / "m.npy", MEL)
    assert choose(page, tmp_path / "m.npy") == "Done."
    page.context.route("**/figure.tflite", lambda route: None)
    with page.context.expect_event("request", lambda request: "figure" in request.url):
        page.click("#unfold")
    assert choose(page, tmp_path / "m.npy") == "Done."


def test_the_iterations_are_of_speech_and_a_warning_stays(page, tmp_path):
    audio = np.pad(voice(2, 7000), (21_000, 7000)) + np.random.default_rng(0).normal(
        0, 1e-4, 42_000
    )
    np.save(tmp_path / "m.npy", analyse(audio, 7000, FOREIGN)[0] + 4.5)
    assert "only on request" in choose(page, tmp_path / "m.npy")
    assert "unlike this model's mels" in (warning := page.inner_text("#doubt"))
    page.click("#unfold")
    assert settled(page) == "Done." and page.locator("#steps canvas").count() == 7
    assert page.inner_text("#legend").startswith("From 3.0 to 5.0 s")
    assert page.is_visible("#doubt") and page.inner_text("#doubt") == warning


@pytest.mark.parametrize("width", [320, 1000])
def test_no_control_moves(page, tmp_path, width):
    places = """() => [...document.querySelectorAll("button, label")].map((own) => {
        const { x, y } = own.getBoundingClientRect();
        return [x, y];
    })"""
    page.set_viewport_size({"width": width, "height": 700})
    np.save(tmp_path / "m.npy", MEL)
    (tmp_path / "wrong.npy").write_text("hello")
    page.set_input_files("#file", tmp_path / "m.npy")
    page.wait_for_selector("#again")
    first = page.evaluate(places)
    assert settled(page) == "Done." and page.evaluate(places) == first
    for button in ("#again", "#stop"):
        page.dispatch_event(button, "click")
        assert page.evaluate(places) == first
    assert "neither" in choose(page, tmp_path / "wrong.npy") and page.evaluate(places) == first


@pytest.mark.usefixtures("untraced")
def test_without_the_runtime_the_page_says_how_to_get_it(phone, cli, tmp_path):
    lively(BARE.replace(schedule=[1e-3, 0.5])).save(tmp_path / "m.keras")
    status, out, _ = cli("export", "web", "-o", tmp_path / "page", "--model", tmp_path / "m.keras")
    assert status == 0 and "npm install" in out
    np.save(tmp_path / "m.npy", mel := analyse(voice(0.3), 8000, BARE.mel)[0])
    with served(tmp_path / "page") as address:
        phone.goto(address)
        assert "npm install" in settled(phone)
        (tmp_path / "page" / "node_modules").symlink_to(node_modules())
        phone.reload()
        assert settled(phone) == "Ready."
        choose(phone, tmp_path / "m.npy")  # This model draws noise.
        with phone.expect_download() as download:
            phone.click("#save")
    wanted = Vocoder.load(tmp_path / "page" / "model.tflite")(mel)
    assert snr_db(wanted, soundfile.read(download.value.path())[0]) > 50
    tested = json.loads((node_modules() / "@litertjs/core/package.json").read_text())["version"]
    assert tested in (tmp_path / "page" / "package.json").read_text()


def test_another_page_is_never_overwritten(tmp_path):
    (tmp_path / "index.html").write_text("mine")
    with pytest.raises(InputError, match=r"another page's index\.html"):
        export_web("speech", tmp_path)
    with pytest.raises(InputError, match="npm install"):
        export_web("speech", tmp_path / "new", runtime=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["index.html"]
