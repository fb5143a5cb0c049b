"""TensorFlow's threads do not survive a fork, and a child that uses them would wait for ever."""

import os

from wavegrad_tf.core.errors import InputError

_started_in: int | None = None


def use_tensorflow() -> None:
    """Notes the process that starts TensorFlow, and refuses to go on in a fork of it."""
    global _started_in
    _started_in = _started_in or os.getpid()
    if _started_in != os.getpid():
        raise InputError(
            "TensorFlow was started before this process was forked, and would hang here. Load the "
            'model after the fork (gunicorn without --preload), use multiprocessing\'s "spawn", '
            "or use a .tflite file, which survives a fork"
        )
