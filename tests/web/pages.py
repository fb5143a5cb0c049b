"""Driving the exported page."""

import json

import numpy as np
import soundfile
from helpers import (
    FOREIGN,
    voice,
)

from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.exporting.web_mel import constants

MEL = analyse(voice(0.7, 7000, pitch=300), 7000, FOREIGN)[0]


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
