"""Starting a run in its folder, or taking it up again: its settings, its model and its data."""

import contextlib
from collections.abc import Callable
from pathlib import Path

import tensorflow as tf

from wavegrad_tf.core import files
from wavegrad_tf.core.errors import InputError, require, warn
from wavegrad_tf.data.corpus import HELD_LIST, find_recordings, held_out_before, hold_out
from wavegrad_tf.data.dataset import check_batch
from wavegrad_tf.data.shards import LISTED, Prepared
from wavegrad_tf.family.settings import Config
from wavegrad_tf.model import stored
from wavegrad_tf.model.wavegrad import WaveGrad
from wavegrad_tf.runtimes import load_model
from wavegrad_tf.training.checkpoints import check_same_model

_HELD_ONE_IN, _MOST_HELD = 20, 16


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
    newest = stored.newest_sound(folder)
    header = stored.read_header(newest) if newest else {}
    source = load_model(init) if init and not newest else None
    saved = stored.read_config(newest) if newest else None
    start = source.config.for_fine_tuning() if source else saved
    config = configure(start)
    if saved:
        check_same_model(saved, config, folder)
    training = config.training
    check_batch(training.batch_size, strategy.num_replicas_in_sync, training.accumulate)
    config.warn_if_poor(config.schedule())
    with strategy.scope():
        model = WaveGrad(
            config, header.get("seed", 0) if seed is None else seed, initialise=not start
        )
        if source:
            model.adopt(source.denoiser)
        model.compile()
    if source and (changes := _changes(source.config, config)):
        warn(
            f"the weights of {init} were learnt with other settings, and may be of little "
            f"use: its {'; its '.join(changes)}. Without --preset and --config, its own are kept"
        )
    return model


def _changes(old: Config, new: Config) -> list[str]:
    """Those that weights learnt under `old` would notice: not more channels, nor `for_mel`."""
    with contextlib.suppress(InputError):
        new = new.for_mel(old.mel)
    differences = old.differences(new, "mel", "network")
    return [text for text in differences if "_channels" not in text]


def split_data(
    folder: Path, data: files.PathLike, valid: files.PathLike | None, held: int | None
) -> tuple[files.PathLike, files.PathLike | None]:
    """What to train on and what to validate on. The run remembers how many it `held` out."""
    if valid or Prepared.open(data):
        require(not held, "--hold-out goes with neither --valid nor prepared data")
        return data, valid
    if held is None:
        held = held_out_before(folder / "data")
        if not stored.list_checkpoints(folder):
            held = min(len(find_recordings(data)) // _HELD_ONE_IN, _MOST_HELD)
    if held:
        return hold_out(data, held, folder / "data")
    (folder / "data" / HELD_LIST).unlink(missing_ok=True)
    return data, None


def mels_before(folder: Path) -> str | None:
    """The folder of predicted mels that the run has been training on, if there is one."""
    prepared = Prepared.open(folder / "data" / "train")
    has_begun = stored.list_checkpoints(folder)
    return prepared.mels if has_begun and prepared and prepared.mels not in ("", LISTED) else None
