"""The exported page and its module, in Chromium."""

import json
import queue
import shutil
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
    needs_program,
    node_modules,
    served,
    snr_db,
    voice,
)

from wavegrad_tf import InputError
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.conventions import CONVENTIONS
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


def test_a_message_names_the_cause_and_its_command_works(page, cli, folder, tmp_path, monkeypatch):
    np.save(tmp_path / "batch.npy", np.stack([MEL, MEL]))
    np.save(tmp_path / "dict.npy", {"mel": MEL})
    np.savez(tmp_path / "m.npz", MEL)
    (tmp_path / "empty.npy").touch()
    causes = {"empty.npy": "is empty", "dict.npy": "a dict", "m.npz": "an .npz"}
    for name, cause in {**causes, "batch.npy": "a batch of 2"}.items():
        assert cause in (message := choose(page, tmp_path / name))
    shutil.copy(folder / "wavegrad_tf.json", tmp_path)
    monkeypatch.chdir(tmp_path)
    assert cli(*message.split("`")[1].replace("FILE", "batch.npy").split()[1:])[0] == 0
    assert choose(page, tmp_path / "mels" / "batch-1.npy") == "Done."

    np.save(tmp_path / "square.npy", MEL[:16])
    page.evaluate("document.getElementById('file').multiple = true")
    assert choose(page, [tmp_path / "square.npy", tmp_path / "m.npz"]) == "Done."
    assert all(words in page.inner_text("#note") for words in ("square", "m.npz is left out"))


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


def test_a_slow_device_waits_and_then_plays_without_a_break(page):
    script = """async (values) => {
        const vocoder = await (await import("./wavegrad.js")).Vocoder.load();
        const [post, start] = [Worker.prototype.postMessage, AudioBufferSourceNode.prototype.start];
        const [context, blocks] = [new AudioContext({ sampleRate: 7000 }), []];
        Worker.prototype.postMessage = function (m) { setTimeout(() => post.call(this, m), 300); };
        AudioBufferSourceNode.prototype.start = function (when) {
            blocks.push([when, this.buffer.duration]);
            start.call(this, when);
        };
        await (await vocoder.play(Float32Array.from(values), context)).ended;
        return [blocks, context.currentTime];
    }"""
    page.click("h1")  # A browser plays only after a gesture.
    blocks, finished = page.evaluate(script, MEL[:48].ravel().tolist())
    starts, seconds = np.transpose(blocks)
    np.testing.assert_allclose(np.diff(starts), seconds[:-1], atol=1e-6)
    assert len(blocks) > 5 and finished >= starts[-1] + seconds[-1] - 0.05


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
    assert "a dict" in choose(page, path)


@pytest.mark.parametrize(
    "name", "hifigan rayhane styletts2 lmnt ivanvovk kaldi whisper torchaudio".split()
)
def test_its_mel_of_a_recording_is_pythons(page, name):
    config = CONVENTIONS[name]
    audio = voice(0.2, config.sample_rate)
    settings = {"hop": config.hop, "mels": config.mels, "analysis": _analysis(config)}
    script = """async ([audio, settings]) =>
        [...(await import("./analysis.js")).analyse(Float32Array.from(audio), settings)]"""
    made = page.evaluate(script, [audio.tolist(), {**settings, "config": {"mel": vars(config)}}])
    np.testing.assert_allclose(
        made, analyse(audio, config.sample_rate, config)[0].ravel(), atol=2e-3, rtol=1e-4
    )


FIREFOX = """<script type="module">
import { Vocoder } from "./wavegrad.js";
try {
  const vocoder = await Vocoder.load(), made = [];
  const mel = await vocoder.analyse(Float32Array.from(AUDIO));
  for await (const block of vocoder.stream(mel)) made.push(...block);
  await fetch("result", { method: "POST", body: JSON.stringify(made) });
} catch (error) {
  await fetch("result", { method: "POST", body: JSON.stringify(error.message) });
}
</script>"""


def test_the_module_in_firefox(folder, tmp_path):
    """Playwright drives only its own build, so this page reports by itself."""
    audio, results = voice(0.3, 7000, pitch=300), queue.Queue()
    (folder / "firefox.html").write_text(FIREFOX.replace("AUDIO", json.dumps(audio.tolist())))
    with served(folder, results.put) as address:
        # All that Firefox would ask of other hosts goes to this server instead.
        port, kinds = int(address.rstrip("/").rpartition(":")[2]), ("http", "ssl")
        settings = {"type": 1, **dict.fromkeys(kinds, "127.0.0.1"), "failover_direct": False}
        settings |= {"allow_bypass": False, **{f"{kind}_port": port for kind in kinds}}
        lines = [f'user_pref("network.proxy.{k}", {json.dumps(v)});' for k, v in settings.items()]
        lines.append('user_pref("network.dns.disabled", true);')
        (tmp_path / "user.js").write_text("\n".join(lines))
        words = ["--headless", "--no-remote", "--profile", tmp_path, f"{address}firefox.html"]
        with subprocess.Popen([needs_program("firefox-esr"), *words]) as browser:
            try:
                made = json.loads(results.get(timeout=120))
            finally:
                browser.terminate()
    wanted = Runner(folder / "model.tflite")(analyse(audio, 7000, FOREIGN)[0])
    assert not isinstance(made, str) and snr_db(wanted, np.array(made)) > 40, made


def test_the_types_are_those_of_the_module(folder, tmp_path):
    flags = "--allowJs --checkJs --strict --declaration --emitDeclarationOnly --target es2022"
    command = [node_modules() / ".bin" / "tsc", folder / "wavegrad.js", *flags.split()]
    subprocess.run([*command, "--module", "es2022", "--outDir", tmp_path], check=True)
    assert (tmp_path / "wavegrad.d.ts").read_text() == (folder / "wavegrad.d.ts").read_text()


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
    wanted = Runner(tmp_path / "page" / "model.tflite")(mel)
    assert snr_db(wanted, soundfile.read(download.value.path())[0]) > 50
    tested = json.loads((node_modules() / "@litertjs/core/package.json").read_text())["version"]
    assert tested in (tmp_path / "page" / "package.json").read_text()


def test_another_page_is_never_overwritten(tmp_path):
    (tmp_path / "index.html").write_text("mine")
    with pytest.raises(InputError, match=r"another page's index\.html"):
        export_web("bundled", tmp_path)
    with pytest.raises(InputError, match="npm install"):
        export_web("bundled", tmp_path / "new", runtime=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["index.html"]
