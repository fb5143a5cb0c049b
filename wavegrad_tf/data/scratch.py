"""Temporary folders for decoded data, which do not pile up when their processes are killed."""

import atexit
import contextlib
import shutil
import tempfile
from pathlib import Path

import filelock

_PREFIX, _OWNER = "wavegrad-tf-data-", ".owner"


def scratch_folder() -> Path:
    """A new folder that goes when this process ends, or else when the next one asks for one."""
    for other in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        with contextlib.suppress(OSError):  # Its owner lives and holds the lock, or is not us.
            if any(other.glob("shard-*")):  # Before that, the lock may not have been taken yet.
                with filelock.FileLock(other / _OWNER, timeout=0):
                    shutil.rmtree(other, ignore_errors=True)

    folder, cleanup = Path(tempfile.mkdtemp(prefix=_PREFIX)), contextlib.ExitStack()
    cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
    cleanup.enter_context(filelock.FileLock(folder / _OWNER, thread_local=False))
    atexit.register(cleanup.close)
    return folder
