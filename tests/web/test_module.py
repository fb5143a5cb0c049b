"""`wavegrad.js`, and how it paces what it plays."""

import json
import queue
import re
import subprocess

import numpy as np
import pytest
from helpers import (
    FOREIGN,
    needs_program,
    node_modules,
    served,
    snr_db,
    voice,
)
from web.pages import MEL, gaps, paced, settled

from wavegrad_tf import Vocoder
from wavegrad_tf.core.mel.analysis import analyse

pytestmark = pytest.mark.slow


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
