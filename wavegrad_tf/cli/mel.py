"""`wavegrad-tf mel`."""

from pathlib import Path
from typing import Any

from wavegrad_tf import files
from wavegrad_tf.cli import batch
from wavegrad_tf.cli.options import Options, UsageError
from wavegrad_tf.config import MelConfig
from wavegrad_tf.config.conventions import convention
from wavegrad_tf.errors import require
from wavegrad_tf.mels.analysis import analyse
from wavegrad_tf.mels.arrays import LAYOUTS, check_layout
from wavegrad_tf.mels.reading import is_mel_file, read_mel
from wavegrad_tf.runtimes.facts import read_facts

OPTIONS = (
    Options(
        "mel AUDIO... -o OUT",
        "Writes the mel of each recording, or of each in a folder, as float32 [frames, mels]. "
        "A mel that is named here, in any format that vocode reads, is written in that form too.",
        arguments=(1, None),
    )
    .output("OUT", "a .npy file for one input, else a folder for <stem>.npy")
    .model()
    .convention("make this mel instead of a model's")
    .text("layout", "|".join(LAYOUTS), "of a mel that is read; only a square one needs it")
)


def run(arguments: list[str], given: Any) -> int:
    if given.model and given.mel:
        raise UsageError("give --model or --mel, not both")
    config: MelConfig = convention(given.mel) if given.mel else read_facts(given.model).config.mel
    check_layout(given.layout)
    sources = batch.gather(arguments, config, mels_in_folders=False)
    pairs = batch.plan(arguments, sources, given.output, ".npy")
    require(
        all(target.suffix.lower() == ".npy" for _, target in pairs),
        f"{given.output}: a mel's name must end in .npy",
    )

    def job(source: batch.Source, target: Path, _: object) -> str:
        if is_mel_file(source):
            mel = read_mel(source, config, given.layout)
        else:
            mel = analyse(source, None, config)[0]
        files.write_array(target, mel)
        return f"{len(mel)} frames of {config.mels} bands"

    return batch.work_through(pairs, job)
