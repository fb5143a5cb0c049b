"""The model that an export is made of, and the saving of it."""

import contextlib
import errno
import os
from collections.abc import Iterator

import tensorflow as tf

from wavegrad_tf.core import files
from wavegrad_tf.core.mel.conventions import ConventionLike
from wavegrad_tf.core.schedules import ScheduleLike
from wavegrad_tf.model.wavegrad import WaveGrad
from wavegrad_tf.runtimes import load_model


def exported_model(
    model: WaveGrad | files.PathLike,
    iterations: int | None,
    schedule: ScheduleLike | None,
    mel: ConventionLike | None,
) -> WaveGrad:
    """A float32 copy whose own settings are those that were asked for."""
    model = load_model(model)
    model = model.for_inference(schedule=model.config.schedule(iterations, schedule).betas)
    return model if mel is None else model.for_mel(mel)


@contextlib.contextmanager
def os_errors(path: files.PathLike) -> Iterator[None]:
    """TensorFlow tells of a full disk in its own error, among the names of its ops."""
    try:
        yield
    except tf.errors.OpError as error:
        for number in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EACCES, errno.EROFS):
            if os.strerror(number) in error.message:
                raise OSError(number, os.strerror(number), os.fspath(path)) from error
        raise
