"""The callback that makes a run survive being stopped."""

import contextlib
import math
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import keras

from wavegrad_tf.core import files
from wavegrad_tf.core.errors import InputError, require, warn
from wavegrad_tf.family.settings import Config
from wavegrad_tf.model import stored
from wavegrad_tf.training.health import check_weights
from wavegrad_tf.training.strategies import gather_from_workers, is_chief
from wavegrad_tf.training.updates import current_rate

_SAMPLING = "schedule", "temperature", "consistency", "whole_band_in"


class Checkpoints(keras.callbacks.Callback):
    """Saves a `WaveGrad` as it trains, and makes `fit` go on from where `folder` left off.

    A checkpoint holds the weights, their average, the optimizer and the step, from which the
    noise and the position in `load_dataset`'s data follow. One is written after each epoch, and on
    SIGTERM or Ctrl-C, which then take their usual course.

    Args:
        folder: The run folder. Workers of a cluster must share it.
        every: Also save whenever the step passes a multiple of this.
        keep: How many of the last checkpoints stay. The best is kept too, as `best.keras`.
    """

    def __init__(self, folder: files.PathLike, every: int | None = None, keep: int = 3) -> None:
        super().__init__()
        require("://" not in str(folder), f"{folder}: a run folder must be local or mounted")
        require(keep >= 1 and (every is None or every >= 1), "keep and every must be at least 1")
        self.folder, self.every, self.keep = Path(folder), every, keep
        self._lock = filelock.FileLock(self.folder / ".lock", timeout=0, thread_local=False)
        self._record: dict[str, Any] = {}
        self._saved_step = self._signal = 0
        self._chief = False

    @contextlib.contextmanager
    def claim(self, chief: bool = True) -> Iterator[None]:
        """Holds the folder against other trainers. The system lets go if this process dies."""
        with contextlib.ExitStack() as stack:
            if chief:
                self.folder.mkdir(parents=True, exist_ok=True)
                try:
                    stack.enter_context(self._lock)
                except filelock.Timeout:
                    raise InputError(
                        f"{self.folder} is in use by another trainer; stop it, or use another"
                    ) from None
            yield

    @contextlib.contextmanager
    def resume(self, model: Any) -> Iterator[int]:
        """Surrounds `fit`: restores `model`, and yields the steps that the run has behind it."""
        self._chief = is_chief(model.distribute_strategy)
        with self.claim(self._chief):
            newest = stored.newest_sound(self.folder)
            if newest:
                _restore(model, newest)
            steps = gather_from_workers(model.distribute_strategy, model.step)
            require(
                len(set(steps)) == 1,
                f"the workers are at steps {steps}; they must all see the same {self.folder}",
            )
            fresh = {"version": stored.RUN_VERSION, "first_step": 0 if newest else model.step}
            self._record = {**fresh, **(stored.read_run(self.folder) if newest else {})}
            self._saved_step = model.step
            if self._chief:
                for pattern in ("", "checkpoints/"):
                    for litter in self.folder.glob(f"{pattern}{files.PARTIAL_PREFIX}*"):
                        shutil.rmtree(litter, ignore_errors=True)
                files.write_json(self.folder / stored.RUN_FILE, self._record)
            with self._deferring_signals():
                yield model.step - self._record["first_step"]

    def on_train_begin(self, logs: Any = None) -> None:
        require(self._record, "Checkpoints works only in the callbacks of WaveGrad.fit")

    def on_train_batch_end(self, batch: int, logs: Any = None) -> None:
        # Workers must stop at the same step, though only one may have got the signal.
        if number := max(gather_from_workers(self.model.distribute_strategy, self._signal)):
            self._signal = number
            self._save()
            warn(f"stopped by {signal.Signals(number).name}; step {self.model.step} is saved")
            raise _Stopped
        if self.every and self.model.step // self.every > self._saved_step // self.every:
            self._save()

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        self._save()
        measure = "val_loss" if "val_loss" in logs else "loss"
        loss, best = float(logs[measure]), self._record.get("best", {})
        # A training loss cannot be compared with a validation loss, and never overrules one.
        to_beat = best.get(measure, 0 if "val_loss" in best else math.inf)
        if self._chief and 0 < loss < to_beat:
            with files.atomic(self.folder / "best.keras") as partial:
                shutil.copyfile(stored.checkpoint_path(self.folder, self.model.step), partial)
            self._record["best"] = {"step": self.model.step, measure: loss}
            files.write_json(self.folder / stored.RUN_FILE, self._record)

    def _save(self) -> None:
        step = self.model.step
        if step == self._saved_step:
            return
        check_weights(self.model)
        if self._chief:
            self.model.save(stored.checkpoint_path(self.folder, step))
            checkpoints = stored.list_checkpoints(self.folder)
            # Any that are newer were found damaged, or the run would have resumed from them.
            kept = [earlier for earlier in checkpoints if earlier <= step][: self.keep]
            for other in checkpoints.keys() - kept:
                checkpoints[other].unlink()
        else:  # Saving reads the metrics, which takes all workers.
            with tempfile.TemporaryDirectory() as scratch:
                self.model.save(Path(scratch, "unused.keras"))
        self._saved_step = step

    @contextlib.contextmanager
    def _deferring_signals(self) -> Iterator[None]:
        def defer(number: int, _frame: object) -> None:
            if self._signal == number == signal.SIGINT:  # A second Ctrl-C does not wait.
                raise KeyboardInterrupt
            self._signal = number

        self._signal = 0
        in_main = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
        handlers = {
            number: signal.signal(number, defer)
            for number in numbers
            if signal.getsignal(number) not in (signal.SIG_IGN, None)
        }
        try:
            with contextlib.suppress(_Stopped):
                yield
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
        if self._signal:
            signal.raise_signal(self._signal)


class _Stopped(Exception):
    """Leaves `fit` at once, where `stop_training` would first run the validation."""


def check_same_model(run: Config, asked: Config, source: object) -> None:
    """Refuses to go on training `run` as `asked`, unless only training or sampling differs."""
    if not asked.why_one_schedule and not run.why_one_schedule:
        sampling = asked.to_dict()["diffusion"].items()
        run = run.replace(
            {k: v for k, v in sampling if k in _SAMPLING and hasattr(run.diffusion, k)}
        )
    if differences := run.differences(asked, "mel", "network", "diffusion"):
        raise InputError(
            f"{source} holds another model: its {'; its '.join(differences)}. "
            "Use the same settings, or another folder"
        )


def _restore(model: Any, path: Path) -> None:
    saved = type(model).load(path)
    check_same_model(saved.config, model.config, path.parent.parent)
    (kind, values), variables = stored.read_optimizer(path), model.optimizer.variables
    # A constant learning rate is the second variable, and a schedule has none. Either may change.
    had_rate = len(values) > 1 and values[1].shape == ()
    has_rate = variables[1].name == "learning_rate" if len(variables) > 1 else False
    # If the rate asked for is the same, the saved one goes on: a callback may have lowered it.
    asked_before = stored.read_header(path).get("compiled_rate")
    same_rate = asked_before == current_rate(model.optimizer)
    if not (had_rate and has_rate and same_rate):
        values = values[:1] + values[1 + had_rate :]
        variables = variables[:1] + variables[1 + has_rate :]
    values = list(map(stored.migrated, values, variables)) + values[len(variables) :]
    require(
        kind == type(model.optimizer).__name__
        and [value.shape for value in values] == [tuple(variable.shape) for variable in variables],
        f"{path} was trained with another optimizer, {kind}; use that, or fine-tune elsewhere",
    )
    if model.step > saved.step:
        warn(f"the model was at step {model.step}, and goes back to {path}")
    model.set_weights(saved.get_weights())
    for variable, value in zip(variables, values, strict=True):
        variable.assign(value)
