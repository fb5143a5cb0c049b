"""The exported page and its module, in Chromium."""

import base64
import json
import queue
import re
import shutil
import subprocess
import warnings

import numpy as np
import pytest
import soundfile
from helpers import (
    BARE,
    FOREIGN,
    HARMONIC,
    lively,
    needs,
    needs_program,
    node_modules,
    served,
    snr_db,
    voice,
)
from mels.cases import LAYOUTS, VERDICTS

from wavegrad_tf import InputError, Vocoder
from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.arrays import check_mel
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.exporting import export_web, web
from wavegrad_tf.exporting.web_mel import constants
from wavegrad_tf.harmonic.settings import harmonic_betas

pytestmark = pytest.mark.slow

MEL = analyse(voice(0.7, 7000, pitch=300), 7000, FOREIGN)[0]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("web") / "my page"
    model = lively(HARMONIC.replace(schedule=harmonic_betas(3), consistency=16))
    export_web(model, folder, mel=FOREIGN, block_frames=8, runtime=node_modules())
    return folder


@pytest.fixture(scope="module")
def address(folder):
    with served(folder.parent) as address:
        yield address


@pytest.fixture
def page(phone, address):
    phone.goto(f"{address}my page/")
    assert settled(phone) == "Ready."
    return phone


@pytest.fixture
def bare(phone, address):
    """A tab in the page's folder that loads no model."""
    phone.goto(f"{address}my page/package.json")
    return phone


def settled(page):
    page.wait_for_selector("#status:not(:has-text('…'))")
    return page.inner_text("#status")


def choose(page, path):
    page.evaluate("document.getElementById('status').textContent = '…'")
    page.set_input_files("#file", path)
    return settled(page)


def described(config):
    """What an export's description says of its mel."""
    settings = {"hop": config.hop, "mels": config.mels, "silence": bands.silence(config).tolist()}
    return {**settings, "analysis": constants(config), "config": {"mel": vars(config)}}


def paced(page, seconds, version=2):
    """The page, with a model whose steps take these times, and then the last of them.

    A block is 0.29 s. `blocks` gets the start and length of each that is played.
    """
    worker = """const seconds = TIMES;
    onmessage = ({ data: { id, name, given } }) => {
        const result = { audio: new Float32Array(64 * 32), next_state: given[1] };
        const time = name === "load" ? 0 : seconds.length > 1 ? seconds.shift() : seconds[0];
        setTimeout(() => postMessage({ id, result }), 1000 * time);
    };""".replace("TIMES", json.dumps(seconds))
    stream = {"block_frames": 64, "delay_frames": 40, "state_size": 1}

    def describe(route):
        route.fulfill(json={**route.fetch().json(), "version": version, "stream": stream})

    page.route("**/worker.js", lambda r: r.fulfill(body=worker, content_type="text/javascript"))
    page.route("**/wavegrad_tf.json", describe)
    page.add_init_script("""window.blocks = [];
        const start = AudioBufferSourceNode.prototype.start;
        AudioBufferSourceNode.prototype.start = function (when) {
            const heardMs = performance.now() + 1000 * (when - this.context.currentTime);
            blocks.push([when, this.buffer.duration, heardMs]);
            start.call(this, when);
        };""")
    page.goto(page.url.removesuffix("package.json"))
    page.click("h1")  # A browser plays only after a gesture.
    return settled(page)


def gaps(page):
    starts, seconds, _ = np.transpose(page.evaluate("blocks"))
    assert len(starts) > 4
    return np.abs(np.diff(starts) - seconds[:-1]).max()


def saved_seconds(page, button="#save"):
    with page.expect_download() as download:
        page.click(button)
    return round(soundfile.info(download.value.path()).duration, 1)


def test_the_module_streams_what_the_runner_does_and_plays_it_without_gaps(page, folder):
    script = """async (values) => {
        const vocoder = await (await import("./wavegrad.js")).Vocoder.load();
        const mel = Float32Array.from(values), context = new OfflineAudioContext(1, 7000, 7000);
        const { audio } = await vocoder.play([mel.slice(0, 48), mel.slice(48)], context);
        return [[...audio], [...(await context.startRendering()).getChannelData(0)]];
    }"""
    audio, heard = map(np.array, page.evaluate(script, MEL.ravel().tolist()))
    assert snr_db(Vocoder.load(folder / "model.tflite")(MEL), audio) > 40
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


def test_a_slow_device_shows_its_wait_and_then_plays_without_a_gap(bare, tmp_path):
    np.save(tmp_path / "m.npy", np.tile(MEL, (3, 1)))
    paced(bare, [0.5])
    bare.evaluate("addEventListener('change', () => (window.chosenMs = performance.now()), true)")
    bare.set_input_files("#file", tmp_path / "m.npy")
    bare.wait_for_selector("#status:has-text('The sound begins in about')")
    assert settled(bare) == "Done." and gaps(bare) < 1e-6
    stated = int(re.search(r"after (\d+) ms", bare.inner_text("#speed"))[1])
    assert stated == pytest.approx(bare.evaluate("blocks[0][2] - chosenMs"), abs=150)


def test_three_minutes_at_1_3_times_real_time_begin_soon_after_a_slow_start(bare, tmp_path):
    np.save(tmp_path / "m.npy", np.tile(MEL, (258, 1)))
    paced(bare, [0.5, 0.4, 0.29 / 1.3])
    bare.set_input_files("#file", tmp_path / "m.npy")
    bare.wait_for_function("blocks.length")
    assert bare.evaluate("blocks.length") < 15  # Of 615.
    bare.wait_for_function("blocks.length > 15")
    assert gaps(bare) < 1e-6


@pytest.mark.parametrize("frames", [9, 60, 100])
def test_chunks_that_arrive_in_real_time_leave_no_gap(bare, frames):
    """Their maker rests after each is taken, and fills the same buffer again."""
    script = """async (frames) => {
        const vocoder = await (await import("./wavegrad.js")).Vocoder.load();
        async function* live(chunk = new Float32Array(16 * frames).fill(-3)) {
            for (let made = 0; made < 450; made += frames) {
                await new Promise((resolve) => setTimeout(resolve, (frames * 32) / 7));
                yield chunk;
            }
        }
        return (await vocoder.play(live(), new AudioContext({ sampleRate: 7000 }))).firstAudioMs;
    }"""
    paced(bare, [0.1])
    assert bare.evaluate(script, frames) < 1700 and gaps(bare) < 1e-6


def test_a_later_format_is_refused(bare):
    assert "format 3" in paced(bare, [0], version=3)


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


def test_steps_takes_chunks_and_the_runtime_is_relative_to_the_calling_page(phone, address):
    script = """async (values) => {
        const { Vocoder } = await import("./my page/wavegrad.js");
        const vocoder = await Vocoder.load("my page", "my page/litert");
        const mel = Float32Array.from(values);
        async function* chunks() { yield* [mel.slice(0, 48), mel.slice(48)]; }
        const made = [await vocoder.steps(mel), await vocoder.steps(chunks())];
        return made.map((steps) => steps.map((audio) => [...audio]));
    }"""
    phone.goto(address)
    whole, chunked = np.array(phone.evaluate(script, MEL[:20].ravel().tolist()))
    assert whole.shape == (7, 20 * 32) and whole.any() and np.array_equal(whole, chunked)


def test_an_abort_always_settles_with_an_abort_error(bare):
    script = """async (values) => {
        const vocoder = await (await import("./wavegrad.js")).Vocoder.load();
        const [mel, context] = [Float32Array.from(values), new AudioContext({ sampleRate: 7000 })];
        async function* stalled() { yield mel; await new Promise(() => {}); }
        const calls = [
            (signal) => vocoder.play(stalled(), context, signal),
            async (signal) => (await vocoder.play(mel, context, signal)).ended,
            (signal) => vocoder.steps(stalled(), signal),
            (signal) => vocoder.analyse(new Float32Array(2e7), signal),
        ];
        const names = [];
        for (const call of calls) {
            for (const signal of [() => AbortSignal.abort("why"), () => AbortSignal.timeout(400)]) {
                names.push(await call(signal()).catch((error) => error.name));
            }
        }
        return names;
    }"""
    assert bare.evaluate(script, MEL.ravel().tolist()) == ["AbortError"] * 8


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
    wanted = Vocoder.load(folder / "model.tflite")(analyse(audio, 7000, FOREIGN)[0])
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
