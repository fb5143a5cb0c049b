"""Makes speech from each INPUT: a mel, a recording, which is resynthesised, or a folder of them.

Mels may be .npy, .npz, .pt, .mel, .safetensors, .h5, .ark or .scp. A file of several gives an
output for each, and FILE:KEY picks one. The INPUT - is standard input: one such file, or .npy
chunks one after another, which are spoken as they arrive.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from wavegrad_tf.cli import batch, options
from wavegrad_tf.cli.options import Parser, UsageError, number
from wavegrad_tf.core import files, piping
from wavegrad_tf.core.errors import require
from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel.conventions import convention
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.core.vocoder import Vocoder
from wavegrad_tf.runtimes import load_runtime
from wavegrad_tf.runtimes.devices import describe_devices
from wavegrad_tf.runtimes.facts import read_facts

_DEVICES = {"tflite": "the CPU, with LiteRT", "onnx": "the CPU, with ONNX Runtime"}


def define(parser: Parser) -> None:
    parser.add_argument("inputs", metavar="INPUT", nargs="+")
    options.output(
        parser,
        "OUT",
        "a .wav, .flac, .ogg or .mp3 file for one input, else a folder for <stem>.wav; - writes a "
        "WAV to standard output as it is made",
    )
    parser.switch("--raw", "with -o -: 16-bit little-endian samples, without a header")
    options.model(parser)
    options.sampling(parser)
    options.seed(parser)
    options.restoring(parser)
    options.mel(parser, "the kind of the mels, if not the model's own")
    options.layout(parser)
    parser.flag("--sample-rate", "HZ|mel", "of the output (default: the mel's)")
    parser.flag("--threads", "N", "use at most N threads", type=number())


def run(given: Any) -> int:
    arguments = given.inputs
    from_pipe, to_pipe = piping.STANDARD in arguments, given.output == piping.STANDARD
    if given.raw and not to_pipe:
        raise UsageError("--raw needs -o -")
    if len(arguments) > 1 and (from_pipe or to_pipe):
        raise UsageError("- goes with one input alone")
    if len(arguments) == 1 and not to_pipe and (from_pipe or not batch.names_folder(given.output)):
        recordings.output_format(given.output)
    if given.sample_rate not in (None, "mel") and not given.sample_rate.isdecimal():
        raise UsageError(f"--sample-rate takes a number of Hz or `mel`, not {given.sample_rate!r}")
    kind = convention(given.mel) if given.mel else read_facts(given.model).description.mel
    if from_pipe or to_pipe:
        return _piped(arguments[0], kind, given)
    pairs = batch.plan(arguments, batch.gather(arguments, kind), given.output, ".wav")
    if not any(files.identity(source) for source, _ in pairs):  # Say so before TensorFlow loads.
        return batch.work_through(pairs, lambda source, *_: str(files.existing(source)))
    vocoder, how, device = _load(kind, given)

    def job(source: batch.Source, target: Path, show: Callable[[float], None]) -> str:
        seconds = vocoder.convert_file(source, target, **how, on_progress=show)
        return f"{seconds:.2f} s at {how['sample_rate']} Hz, on {device}"

    return batch.work_through(pairs, job)


def _load(kind: MelConfig, given: Any) -> tuple[Vocoder, dict[str, Any], str]:
    """The vocoder, the arguments of its calls, and what it runs on."""
    runtime = load_runtime(given.model, given.threads)
    if given.consistency is not None:
        runtime = runtime.replace(consistency=given.consistency)
    vocoder = Vocoder(runtime.replace(sharpen=False) if given.no_restore else runtime)
    how = {"iterations": given.iterations, "schedule": given.schedule}
    vocoder.schedule(**how)  # A mistake in it is not each input's.
    rate = kind.sample_rate if given.sample_rate in (None, "mel") else given.sample_rate
    how["sample_rate"] = recordings.checked_rate(int(rate))
    how |= {"seed": given.seed, "convention": kind, "layout": given.layout}
    return vocoder, how, _DEVICES.get(runtime.kind) or describe_devices()


def _piped(name: str, kind: MelConfig, given: Any) -> int:
    target = piping.target(given.output)
    with piping.source(name) as source:
        only: Any = source
        if isinstance(source, Path):
            only, *others = batch.gather([str(source)], kind)
            require(not others, f"{name} holds {len(others) + 1} inputs, and - goes with one alone")
            files.existing(only)
        vocoder, how, _ = _load(kind, given)
        piping.speak(vocoder, only, target, given.raw, **how)
    return 0
