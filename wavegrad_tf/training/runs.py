"""Starting a run in its folder, or taking it up again: its settings, its model and its data."""

from collections.abc import Callable
from pathlib import Path

import tensorflow as tf

from wavegrad_tf.config import Config
from wavegrad_tf.core import files
from wavegrad_tf.core.errors import require, warn
from wavegrad_tf.core.schedules import choose_schedule
from wavegrad_tf.data.corpus import held_out_before, hold_out
from wavegrad_tf.data.dataset import check_batch
from wavegrad_tf.data.shards import LISTED, Prepared
from wavegrad_tf.legacy.adoption import widths
from wavegrad_tf.model import stored as archive
from wavegrad_tf.model.wavegrad import WaveGrad
from wavegrad_tf.runtimes import load_model
from wavegrad_tf.training.checkpoints import check_same_model


def open_model(
    folder: Path,
    strategy: tf.distribute.Strategy,
    configure: Callable[[Config | None], Config],
    init: files.PathLike | None = None,
    seed: int | None = None,
) -> WaveGrad:
    """The run's compiled model. `fit` restores its weights, if it has a checkpoint.

    `configure` is given the run's own settings, or else those of `init`, or else None.
    """
    newest = archive.newest_sound(folder)
    header = archive.read_header(newest) if newest else {}
    source = load_model(init) if init and not newest else None
    stored = Config.from_dict(header["config"]) if newest else None
    start = source.config if source else stored
    config = configure(start)
    if stored:
        check_same_model(stored, config, folder)
    training = config.training
    check_batch(training.batch_size, strategy.num_replicas_in_sync, training.accumulate)
    choose_schedule(config).warn_if_poor(config.diffusion)
    with strategy.scope():
        model = WaveGrad(
            config, header.get("seed", 0) if seed is None else seed, initialise=not start
        )
        if source:
            model.adopt(source.denoiser)
            require(
                model.config == config,
                f"{init} is wider than this network. Keep its settings, or train from a preset",
            )
        model.compile()
    if source and (changes := _changes(source.config, config)):
        warn(
            f"the weights of {init} were learnt with other settings, and may be of little "
            f"use: its {'; its '.join(changes)}. Without --preset and --config, its own are kept"
        )
    return model


def _changes(old: Config, new: Config) -> list[str]:
    """Those that weights learnt under `old` would notice: not more channels, nor `for_mel`."""
    old = old.replace(widths(new))
    old, new = (own.for_mel(own.network_mel) for own in (old, new))
    if new.family == "harmonic":  # Its weights serve any mel.
        return []
    return old.differences(new, "mel", "network")


def split_data(
    folder: Path, data: files.PathLike, valid: files.PathLike | None, held: int | None
) -> tuple[files.PathLike, files.PathLike | None]:
    """What to train on and what to validate on. The run remembers how many it `held` out."""
    if valid or Prepared.open(data):
        require(not held, "--hold-out goes with neither --valid nor prepared data")
    elif count := held or held_out_before(folder / "data"):
        return hold_out(data, count, folder / "data")
    return data, valid


def mels_before(folder: Path) -> str | None:
    """The folder of predicted mels that the run has been training on, if there is one."""
    prepared = Prepared.open(folder / "data" / "train")
    has_begun = archive.list_checkpoints(folder)
    return prepared.mels if has_begun and prepared and prepared.mels not in ("", LISTED) else None
