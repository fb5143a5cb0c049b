"""Writes the model with its whole sampler, for a runtime that needs none of our Python."""

import shlex
from typing import TYPE_CHECKING, Any

from wavegrad_tf.cli import console, options
from wavegrad_tf.cli.bars import progress_bar
from wavegrad_tf.cli.options import Parser, UsageError, number
from wavegrad_tf.core import files
from wavegrad_tf.core.description import BLOCK_FRAMES
from wavegrad_tf.core.mel.conventions import convention, name_of
from wavegrad_tf.runtimes import load_model

if TYPE_CHECKING:
    from wavegrad_tf.model.wavegrad import WaveGrad


_KINDS = {
    "saved-model": "a new version for TF Serving: OUT/1, then OUT/2",
    "tflite": "one file of builtin ops, which is checked against Keras",
    "onnx": "one file, which takes the place of HiFi-GAN's in Matcha-TTS and sherpa-onnx",
    "web": "a static folder with a TFLite file, a JavaScript module and a page",
}


def define(parser: Parser) -> None:
    kinds = parser.add_subparsers(dest="kind", required=True)
    parsers = {
        kind: kinds.add_parser(kind, help=about, description=about)
        for kind, about in _KINDS.items()
    }
    for kind in parsers.values():
        options.output(kind, "OUT", "the file or the folder to write")
        options.model(kind, exports_too=False)
        options.mel(kind, "the mel that it takes, and whose rate it speaks at")
        options.sampling(kind)
        options.restoring(kind)
    tflite, web, server = parsers["tflite"], parsers["web"], parsers["saved-model"]
    for kind in (tflite, web):
        kind.add_argument(
            "--quantize", choices=["none", "float16", "int8"], default="none", help="of the weights"
        )
        kind.flag("--block-frames", "N", "in a block of the stream (default: 16)", type=number())
    tflite.switch("--stream", "add the signature `stream`, which takes a block and a state")
    tflite.switch("--stream-only", "write that signature alone, for an app or a GPU delegate")
    tflite.flag("--frames", "N", "take exactly N frames, with static shapes", type=number())
    web.flag("--runtime", "DIR", "copy LiteRT.js from this node_modules into the folder")
    server.flag("--max-seconds", "N", "refuse longer requests", type=number(), default=60)


def run(given: Any) -> None:
    kind = given.kind
    if kind == "tflite" and given.block_frames and not (given.stream or given.stream_only):
        raise UsageError("--block-frames needs --stream or --stream-only")
    files.protect(given.output, given.model, given.schedule)
    if kind == "web" and given.runtime:
        files.existing(given.runtime)
    mel = convention(given.mel) if given.mel else None
    model = load_model(given.model)
    model = model.for_inference(sharpen=False) if given.no_restore else model
    if given.consistency is not None:
        model = model.for_inference(consistency=given.consistency)
    model = model.for_mel(mel) if mel else model
    with progress_bar() as bar:
        bar.add_task("exporting", total=None)
        report = _export(kind, model, given)
    config = model.config.mel
    console.say(report)
    name = f" ({name_of(config)})" if name_of(config) else ""
    console.say(
        f"it takes mels of {config.mels} bands{name}, and speaks at {config.sample_rate} Hz"
    )
    if kind == "web":
        steps = [f"cd {shlex.quote(given.output)}", "python -m http.server -b 127.0.0.1"]
        steps[1:1] = [] if given.runtime else ["npm install"]
        console.say(f"to try it: {' && '.join(steps)}")


def _export(kind: str, model: "WaveGrad", given: Any) -> str:
    from wavegrad_tf.exporting import export_onnx, export_saved_model, export_tflite, export_web

    how = {"iterations": given.iterations, "schedule": given.schedule}
    if kind == "saved-model":
        version = export_saved_model(model, given.output, max_seconds=given.max_seconds, **how)
        return f"{version}: signatures serving_default, batched, wav, features and stream"
    if kind != "onnx":
        how |= {"quantize": given.quantize, "block_frames": given.block_frames or BLOCK_FRAMES}
    if kind == "onnx":
        check = export_onnx(model, given.output, **how)
    elif kind == "web":
        check = export_web(model, given.output, runtime=given.runtime, **how)
    else:
        stream: Any = "only" if given.stream_only else given.stream
        check = export_tflite(model, given.output, frames=given.frames, stream=stream, **how)
    return (
        f"{given.output}: size {check.megabytes:.2f} MB, error {-check.snr_db:.1f} dB "
        f"against Keras, RTF {check.rtf:.2f} on one thread"
    )
