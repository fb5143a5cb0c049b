"""`wavegrad-tf export`."""

from typing import Any

from wavegrad_tf import files
from wavegrad_tf.cli import console
from wavegrad_tf.cli.bars import progress_bar
from wavegrad_tf.cli.options import Options, UsageError
from wavegrad_tf.config.conventions import convention, name_of
from wavegrad_tf.config.validation import unknown
from wavegrad_tf.runtimes import load_model

OPTIONS = (
    Options(
        "export saved-model|tflite -o OUT",
        "Writes the model with its whole sampler. saved-model adds a version for TF Serving: "
        "OUT/1, then OUT/2. tflite writes one file of builtin ops, and checks it against Keras.",
    )
    .output("OUT", "the folder of versions, or the .tflite file")
    .model(exports_too=False)
    .convention("the mel that it takes, and whose rate it speaks at, if not the model's own")
    .sampling()
    .choice("quantize", ["none", "float16", "int8"], "tflite: how the weights are stored")
    .number("frames", "N", "tflite: take exactly N frames, for GPU and NPU delegates")
    .number("max_seconds", "N", "saved-model: refuse longer requests", default=60)
)

_OTHERS_FLAGS = {"saved-model": ("quantize", "frames"), "tflite": ("max_seconds",)}


def run(arguments: list[str], given: Any) -> None:
    (kind,) = arguments
    if kind not in _OTHERS_FLAGS:
        raise UsageError(str(unknown("kind of export", kind, _OTHERS_FLAGS)))
    for name in _OTHERS_FLAGS[kind]:
        if given[name].present:
            raise UsageError(f"--{name.replace('_', '-')} does not apply to {kind}")
    files.protect(given.output, given.model, given.schedule)
    mel = convention(given.mel) if given.mel else None
    model = load_model(given.model)
    model = model.for_mel(mel) if mel else model
    from wavegrad_tf.exporting import export_saved_model, export_tflite

    sampling = {"iterations": given.iterations, "schedule": given.schedule}
    with progress_bar() as bar:
        bar.add_task("exporting", total=None)
        if kind == "saved-model":
            version = export_saved_model(
                model, given.output, max_seconds=given.max_seconds, **sampling
            )
            report = f"{version}: signatures serving_default, batched, wav and features"
        else:
            check = export_tflite(
                model, given.output, quantize=given.quantize, frames=given.frames, **sampling
            )
            report = (
                f"{given.output}: size {check.megabytes:.2f} MB, error {-check.snr_db:.1f} dB "
                f"against Keras, RTF {check.rtf:.2f} on one thread"
            )
    own = model.config.mel
    console.say(report)
    name = f" ({name_of(own)})" if name_of(own) else ""
    console.say(f"it takes mels of {own.mels} bands{name}, and speaks at {own.sample_rate} Hz")
