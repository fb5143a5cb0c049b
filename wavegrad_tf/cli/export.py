"""`wavegrad-tf export`."""

import shlex
from typing import TYPE_CHECKING, Any

from wavegrad_tf import files
from wavegrad_tf.cli import console
from wavegrad_tf.cli.bars import progress_bar
from wavegrad_tf.cli.options import Options, UsageError, refuse_others
from wavegrad_tf.config.conventions import convention, name_of
from wavegrad_tf.errors import unknown
from wavegrad_tf.runtimes import load_model

if TYPE_CHECKING:
    from wavegrad_tf.model import WaveGrad

OPTIONS = (
    Options(
        "export saved-model|tflite|onnx|web -o OUT",
        "Writes the model with its whole sampler. saved-model adds a version for TF Serving: "
        "OUT/1, then OUT/2. tflite writes one file of builtin ops, and checks it against Keras. "
        "onnx writes one that takes the place of HiFi-GAN's in Matcha-TTS and sherpa-onnx. "
        "web writes a static folder with such a file, a JavaScript module and a page.",
    )
    .output("OUT", "the folder of versions, the .tflite or .onnx file, or the page's folder")
    .model(exports_too=False)
    .convention("the mel that it takes, and whose rate it speaks at, if not the model's own")
    .sampling()
    .consistency()
    .restoring()
    .choice("quantize", ["none", "float16", "int8"], "tflite, web: how the weights are stored")
    .switch("stream", "tflite: add the signature `stream`, which takes a block and a state")
    .switch("stream_only", "tflite: write that signature alone, for an app or a GPU delegate")
    .number("block_frames", "N", "tflite, web: the frames in a block of the stream", default=32)
    .number("frames", "N", "tflite: take exactly N frames, with static shapes")
    .number("max_seconds", "N", "saved-model: refuse longer requests", default=60)
    .text("runtime", "DIR", "web: copy LiteRT.js from this node_modules into the folder")
)

_OWN_FLAGS = {
    "saved-model": {"max_seconds"},
    "tflite": {"quantize", "frames", "stream", "stream_only", "block_frames"},
    "onnx": set(),
    "web": {"quantize", "block_frames", "runtime"},
}


def run(arguments: list[str], given: Any) -> None:
    (kind,) = arguments
    if kind not in _OWN_FLAGS:
        raise UsageError(str(unknown("kind of export", kind, _OWN_FLAGS)))
    refuse_others(given, kind, _OWN_FLAGS)
    streams = given.stream or given.stream_only or kind == "web"
    if given["block_frames"].present and not streams:
        raise UsageError("--block-frames needs --stream or --stream-only")
    files.protect(given.output, given.model, given.schedule)
    if given.runtime:
        files.existing(given.runtime)
    mel = convention(given.mel) if given.mel else None
    model = load_model(given.model)
    model = model.for_inference(sharpen=False) if given.no_restore else model
    if given.consistency is not None:
        model = model.for_inference(**model.config.with_consistency(given.consistency).to_dict())
    model = model.for_mel(mel) if mel else model
    with progress_bar() as bar:
        bar.add_task("exporting", total=None)
        report = _export(kind, model, given)
    own = model.config.mel
    console.say(report)
    name = f" ({name_of(own)})" if name_of(own) else ""
    console.say(f"it takes mels of {own.mels} bands{name}, and speaks at {own.sample_rate} Hz")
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
        how |= {"quantize": given.quantize, "block_frames": given.block_frames}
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
