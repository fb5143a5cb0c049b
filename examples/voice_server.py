"""A text-to-speech server on the Wyoming protocol, which falls silent when it is interrupted.

Put your model into `acoustic_model`. Until then, every text gets the same sentence.
"""

import argparse
import asyncio
import contextlib
import functools
import logging
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.error import Error
from wyoming.event import Event
from wyoming.info import Attribution, Describe, Info, TtsProgram, TtsVoice
from wyoming.server import AsyncEventHandler, AsyncTcpServer
from wyoming.tts import Synthesize
from wyoming.vad import VoiceStarted

from wavegrad_tf import Vocoder

HERE = Path(__file__).resolve().parent
TACOTRON_VOCODER = HERE.parent / "tflite" / "models" / "tacotron2.tflite"

ABOUT: dict[str, Any] = {
    "attribution": Attribution("WaveGrad", "https://arxiv.org/abs/2009.00713"),
    "installed": True,
    "description": None,
    "version": None,
}
VOICE = TtsVoice("example", languages=["en"], **ABOUT)
INFO = Info(tts=[TtsProgram("wavegrad", voices=[VOICE], **ABOUT)])


def acoustic_model(text: str) -> Iterator[np.ndarray]:
    """YOUR MODEL GOES HERE: yield the mel of `text` as it is made, in chunks of `[frames, mels]`.

    It runs in a thread, so it may block. This one ignores the text, and replays a mel in real time.
    """
    start = time.monotonic()
    for count, frame in enumerate(np.load(HERE / "mel.npy"), 1):
        time.sleep(max(start + count * 256 / 22_050 - time.monotonic(), 0))
        yield frame[None]


def speech(text: str, vocoder: Vocoder) -> Iterator[np.ndarray]:
    # Each utterance has its own session, as an interrupted one may still be busy in its thread.
    session = vocoder.session(dtype="int16", layout="frames-first")
    for frames in acoustic_model(text):
        yield session.push(frames)
    yield session.flush()


class Client(AsyncEventHandler):
    """One connection. It speaks in a task of its own, so that it goes on listening."""

    def __init__(self, vocoder: Vocoder, *streams: Any) -> None:
        super().__init__(*streams)
        self.vocoder = vocoder
        self.speaking: asyncio.Task[None] | None = None

    async def handle_event(self, event: Event) -> bool:
        if Describe.is_type(event.type):
            await self.write_event(INFO.event())
        elif VoiceStarted.is_type(event.type):
            await self.interrupt()
        elif Synthesize.is_type(event.type):
            text = Synthesize.from_event(event).text
            await self.interrupt()
            await self.write_event(AudioStart(self.vocoder.sample_rate, 2, 1).event())
            self.speaking = asyncio.create_task(self.speak(text))
        return True

    async def speak(self, text: str) -> None:
        blocks = speech(text, self.vocoder)
        try:
            while (audio := await asyncio.to_thread(lambda: next(blocks, None))) is not None:
                if len(audio):
                    chunk = AudioChunk(self.vocoder.sample_rate, 2, 1, audio.tobytes())
                    await self.write_event(chunk.event())
        except Exception as error:  # Whatever the model raised, the client must not wait for ever.
            logging.exception("could not speak %r", text)
            await self.write_event(Error(str(error), type(error).__name__).event())
        self.speaking = None
        await self.write_event(AudioStop().event())

    async def interrupt(self) -> None:
        if self.speaking:
            self.speaking.cancel()
            self.speaking = None
            await self.write_event(AudioStop().event())

    async def disconnect(self) -> None:
        if self.speaking:
            self.speaking.cancel()


async def serve(vocoder: Vocoder, host: str, port: int) -> None:
    await AsyncTcpServer(host, port).start(functools.partial(Client, vocoder))
    print(f"listening on tcp://{host}:{port}", flush=True)
    await asyncio.Future()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default=TACOTRON_VOCODER, help="an export for your model's mel")
    parser.add_argument("--host", default="127.0.0.1", help="the protocol has no authentication")
    parser.add_argument("--port", type=int, default=10200)
    options = parser.parse_args()
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(serve(Vocoder.load(options.model, threads=1), options.host, options.port))
