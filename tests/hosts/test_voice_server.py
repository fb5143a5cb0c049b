"""The example server, as a process on loopback, driven by Wyoming's own client."""

import asyncio
import contextlib
import functools
import runpy
import socket
import subprocess
import sys

import numpy as np
import pytest
from helpers import EXAMPLE, READY, ROOT, needs, snr_db

from wavegrad_tf import Vocoder

needs("wyoming")
from wyoming.audio import AudioChunk, AudioStart  # noqa: E402
from wyoming.client import AsyncTcpClient  # noqa: E402
from wyoming.info import Describe, Info  # noqa: E402
from wyoming.server import AsyncTcpServer  # noqa: E402
from wyoming.tts import Synthesize  # noqa: E402
from wyoming.vad import VoiceStarted  # noqa: E402

SERVER, MEL = ROOT / "examples" / "voice_server.py", np.load(ROOT / "examples" / "mel.npy")
HELLO = Synthesize("Hello.").event()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.fixture(scope="module")
def ready():
    return Vocoder.load(READY, threads=1)


@pytest.fixture(scope="module")
def port():
    port = free_port()
    command = [sys.executable, SERVER, "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout.readline() == f"listening on tcp://127.0.0.1:{port}\n"
            yield port
        finally:
            server.terminate()


def connected(port):
    return AsyncTcpClient("127.0.0.1", port, read_timeout=60)


async def until(client, kind):
    events = [await client.read_event()]
    while events[-1].type != kind:
        events.append(await client.read_event())
    return events


def samples(events):
    chunks = [AudioChunk.from_event(event) for event in events if AudioChunk.is_type(event.type)]
    return np.frombuffer(b"".join(chunk.audio for chunk in chunks), "<i2") / 32767


def test_the_examples_mel_is_that_of_its_recording(ready):
    assert MEL.dtype == np.float32 and np.allclose(MEL, ready.mel(EXAMPLE), atol=1e-3)


def test_a_new_text_cuts_the_old_one_off_and_is_spoken_whole(port, ready):
    async def talk():
        async with connected(port) as client:
            await client.write_event(HELLO)
            begun = await until(client, "audio-chunk")
            await client.write_event(HELLO)
            return begun + await until(client, "audio-stop"), await until(client, "audio-stop")

    (cut, whole), session = asyncio.run(talk()), ready.session()
    wanted, start = np.r_[session.push(MEL), session.flush()], AudioStart.from_event(whole[0])
    assert (start.rate, start.width, start.channels) == (22_050, 2, 1)
    assert snr_db(wanted, samples(whole)) > 60
    assert 0 < len(samples(cut)) < len(wanted) / 2


def test_the_listeners_voice_silences_it_and_the_connection_goes_on(port):
    async def talk():
        async with connected(port) as leaver:
            await leaver.write_event(HELLO)
        async with connected(port) as client:
            await client.write_event(HELLO)
            await until(client, "audio-chunk")
            await client.write_event(VoiceStarted().event())
            rest = await until(client, "audio-stop")
            await asyncio.sleep(0.5)  # Time for more blocks, if it were still speaking.
            await client.write_event(VoiceStarted().event())
            await client.write_event(Describe().event())
            return rest, await until(client, "info")

    rest, (info,) = asyncio.run(talk())
    assert len(samples(rest)) < len(MEL) * 256 / 2
    assert Info.from_event(info).tts[0].voices[0].languages == ["en"]


def test_a_models_fault_reaches_the_client_which_may_ask_again(ready):
    example, port = runpy.run_path(str(SERVER)), free_port()
    mels = iter([MEL[:20, :64], MEL[:20]])
    example["speech"].__globals__["acoustic_model"] = lambda text: [next(mels)]

    async def talk():
        async with contextlib.AsyncExitStack() as stack:
            server = AsyncTcpServer("127.0.0.1", port)
            await server.start(functools.partial(example["Client"], ready))
            stack.push_async_callback(server.stop)
            client = await stack.enter_async_context(connected(port))
            await client.write_event(HELLO)
            failed = await until(client, "audio-stop")
            await client.write_event(HELLO)
            return failed, await until(client, "audio-stop")

    (_, error, _), spoken = asyncio.run(talk())
    assert error.type == "error" and "80" in error.data["text"]
    assert len(samples(spoken)) == 20 * 256
