"""Trains a model. Run the same command again to go on from the last checkpoint.

Watch it with `tensorboard --logdir DIR`.
"""

import functools
import math
import time
from pathlib import Path
from typing import Any

from wavegrad_tf.cli import console, options
from wavegrad_tf.cli.bars import progress_bar
from wavegrad_tf.cli.options import Parser, chosen_config, number
from wavegrad_tf.cli.prepare import prepare_with_progress, summary
from wavegrad_tf.core import files
from wavegrad_tf.core.errors import InputError, warn
from wavegrad_tf.family.settings import Config
from wavegrad_tf.model import stored
from wavegrad_tf.model.presets import preset
from wavegrad_tf.runtimes import locate
from wavegrad_tf.runtimes.devices import describe_devices

_ENDLESS = 2**31 - 1


def define(parser: Parser) -> None:
    about = "a folder of recordings, a file list, LJ Speech's folder, or the output of prepare"
    parser.add_argument("data", metavar="DATA", help=about)
    parser.flag("--run", "DIR", "the folder for checkpoints, logs and data", required=True)
    options.training(parser)
    parser.flag("--valid", "DATA", "recordings to validate on at each checkpoint")
    count = functools.partial(parser.flag, type=number())
    count(
        "--hold-out",
        "N",
        "validate on N recordings of DATA instead (default: one in 20, up to 16)",
        type=number(0),
    )
    count(
        "--steps", "N", "stop at this step of the run (default: 2000; the paper's network: 1000000)"
    )
    count("--minutes", "N", "stop after training for this long, or at --steps if that is given")
    count("--batch-size", "B", "examples in a step, over all devices (default: the preset's)")
    count("--checkpoint-every", "N", "steps between checkpoints", default=1000)
    count("--seed", "K", "of the weights, the crops and the noise (default: 0)", type=number(0))
    parser.flag("--init", "M", "begin with the weights and settings of a model, a run or `speech`")
    parser.add_argument(
        "--strategy",
        choices=["auto", "mirrored", "multi-worker", "tpu"],
        default="auto",
        help="auto takes the cluster in TF_CONFIG, or else all local GPUs",
    )
    parser.flag("--tpu", "NAME", "the TPU for --strategy tpu; `local` on a TPU VM")


def run(given: Any) -> None:
    for name in filter(None, (given.data, given.valid, given.mels, given.config)):
        if "://" not in name:  # A mistyped name need not wait for TensorFlow.
            files.existing(name)
    if given.init and not stored.list_checkpoints(Path(given.run)):
        locate(given.init)
    from wavegrad_tf.data.dataset import load_dataset
    from wavegrad_tf.training import runs, strategies
    from wavegrad_tf.training.checkpoints import Checkpoints
    from wavegrad_tf.training.monitor import Monitor

    strategy = strategies.make_strategy(given.strategy, given.tpu)  # Before any other op.
    folder, chief = Path(given.run), strategies.is_chief(strategy)
    checkpoints = Checkpoints(folder)
    with checkpoints.claim(chief):
        configure = functools.partial(_config, given, strategy.num_replicas_in_sync)
        model = runs.open_model(folder, strategy, configure, given.init, given.seed)
        train, valid = runs.split_data(folder, given.data, given.valid, given.hold_out)
        mels = given.mels or runs.mels_before(folder)
        train = _prepared(train, folder / "data" / "train", model.config, mels)
        try:
            valid = valid and _prepared(valid, folder / "data" / "valid", model.config, mels)
        except InputError as error:
            if given.valid or given.hold_out:
                raise
            warn(f"there is nothing to validate on, as {error}")
            valid = None
        valid_set = load_dataset(valid, model.config) if valid else None
        train_set = load_dataset(train, model.config, seed=model.seed)
        usual = max(model.config.training.decay_steps, model.config.usual_steps)
        given.steps = given.steps or (_ENDLESS if given.minutes else usual)
        with progress_bar() as bar:
            devices = describe_devices(strategy)
            callbacks = [checkpoints, _reporter(bar, given, devices, valid_set, train_set)]
            if chief:
                callbacks.append(Monitor(folder / "logs", valid or train))
            model.fit(
                train_set,
                steps=given.steps,
                steps_per_epoch=given.checkpoint_every,
                validation_data=valid_set,
                callbacks=callbacks,
                verbose=0,
            )
    console.say(f"{folder} is at step {model.step}; use it with --model {folder}")


def _config(given: Any, replicas: int, start: Config | None) -> Config:
    """A batch that nobody asked for is rounded up, to divide among the replicas."""
    config = chosen_config(given, start, fine_tuning=bool(given.init))
    default = preset(given.preset or options.DEFAULT_PRESET)
    size = config.training.batch_size
    if size == (start if start and not given.preset else default).training.batch_size:
        size += -size % replicas
    return config.replace(batch_size=given.batch_size or size)


def _prepared(data: files.PathLike, folder: Path, config: Config, mels: str | None) -> str:
    """The folder of the shards: `data` itself, if it is prepared already."""
    from wavegrad_tf.data.preparing import open_prepared

    prepared = open_prepared(data, mels) or prepare_with_progress(data, folder, config, mels)
    console.say(f"{folder.name}: {summary(prepared)}")
    return prepared.folder


def _reporter(bar: Any, given: Any, devices: str, valid_set: Any, train_set: Any) -> Any:
    """The callback that moves the bar, prints a line a checkpoint and keeps to --minutes."""
    import keras

    from wavegrad_tf.training.strategies import gather_from_workers

    class Reporter(keras.callbacks.Callback):
        def on_train_begin(self, logs: Any = None) -> None:
            self.first = step = self.model.step
            self.task = bar.add_task("compiling", total=given.steps, completed=step)
            self.deadline = time.monotonic() + 60 * (given.minutes or math.inf)
            start = f"resuming from step {step}" if step else "starting"
            console.say(f"{start}: {self.model.count_params():,} parameters, on {devices}")
            self.before = self.validate() if step < given.steps else None
            if self.before is None:
                console.say(f"nothing is left to do; to go on, give --steps above {step}")

        def validate(self) -> float:
            return self.model.evaluate(train_set if valid_set is None else valid_set, verbose=0)

        def on_train_end(self, logs: Any = None) -> None:
            if self.before is not None:
                after = logs["val_loss"] if "val_loss" in logs else self.validate()
                what = "loss on fixed training crops" if valid_set is None else "validation loss"
                verdict = "better" if after < self.before else "no better"
                console.say(
                    f"{what}: {self.before:.4f} at step {self.first}, {after:.4f} now: {verdict}"
                )

        def on_train_batch_end(self, batch: int, logs: Any = None) -> None:
            step = self.model.step
            text, last = f"step {step}, loss {logs['loss']:.4f}", given.steps
            if given.minutes:  # The step at which the time will be up.
                share = 1 - (self.deadline - time.monotonic()) / (60 * given.minutes)
                last = min(last, self.first + round((step - self.first) / max(share, 1e-9)))
            bar.update(self.task, completed=step, description=text)
            bar.tasks[0].total = last  # `update` would forget the speed so far.
            if given.minutes:
                late = int(time.monotonic() > self.deadline)
                self.model.stop_training |= any(
                    gather_from_workers(self.model.distribute_strategy, late)
                )

        def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
            line = f"step {self.model.step}: loss {logs['loss']:.4f}"
            if "val_loss" in logs:
                line += f", validation loss {logs['val_loss']:.4f}"
            if logs["skipped"]:
                line += f", {logs['skipped']:.0f} non-finite steps skipped so far"
            console.say(line)

    return Reporter()
