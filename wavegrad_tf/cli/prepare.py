"""Decodes and resamples recordings into TFRecord shards, which train and load_dataset read.

Unreadable files are skipped and listed.
"""

from typing import TYPE_CHECKING, Any

from wavegrad_tf.cli import console, options
from wavegrad_tf.cli.bars import progress_bar
from wavegrad_tf.cli.options import Parser, chosen_config
from wavegrad_tf.core import files
from wavegrad_tf.family.settings import Config

if TYPE_CHECKING:
    from wavegrad_tf.data.shards import Prepared


def define(parser: Parser) -> None:
    parser.add_argument("data", metavar="DATA", help="a folder, a file list or LJ Speech's folder")
    options.output(parser, "DIR", "the folder for the shards; any path that tf.io.gfile can write")
    options.training(parser)


def run(given: Any) -> None:
    prepared = prepare_with_progress(
        files.existing(given.data), given.output, chosen_config(given), given.mels
    )
    console.say(f"{given.output}: {summary(prepared)}")


def prepare_with_progress(
    data: files.PathLike, folder: files.PathLike, config: Config, mels: str | None = None
) -> "Prepared":
    from wavegrad_tf.data.preparing import prepare

    with progress_bar() as bar:
        task = bar.add_task(f"preparing {console.plain(data)}", total=None)
        return prepare(
            data,
            folder,
            config,
            lambda done, total: bar.update(task, completed=done, total=total),
            mels,
        )


def summary(prepared: "Prepared") -> str:
    skipped = f", {len(prepared.skipped)} skipped" if prepared.skipped else ""
    mels = " with predicted mels" if prepared.mels else ""
    clips = f"{prepared.clips} recording{'s' * (prepared.clips != 1)}"
    return f"{clips}{mels}, {prepared.seconds / 60:.1f} minutes{skipped}"
