"""Writing a listening test's folder."""

import csv
import hashlib
import itertools
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import soundfile

from wavegrad_tf.core import files
from wavegrad_tf.core.errors import require
from wavegrad_tf.core.files import recordings
from wavegrad_tf.listening.key import Key
from wavegrad_tf.listening.sheets import deal
from wavegrad_tf.listening.stimuli import levelled, match

PUBLIC = "public"
_PAGE = Path(__file__).parent / "page"


def make_test(
    folders: Mapping[str, files.PathLike],
    output: files.PathLike,
    sheet_length: int = 6,
    ratings: int = 1,
    seed: int | None = None,
    on_progress: Callable[[float], None] = lambda share: None,
) -> Key:
    """Writes `public`, which raters get, and beside it the key and a crowd platform's task list.

    `on_progress` is given the share of the clips that is done, up to 1.
    """
    output = Path(output)
    require(
        not output.exists() or (output.is_dir() and not any(output.iterdir())),
        f"{output} exists, and a new key would make its ratings useless; choose another folder",
    )
    clips, rng = match(folders), np.random.default_rng(seed)
    # At a higher rate than the lowest, a system would be known by its bandwidth.
    rate = min(recordings.rate_of(path) for paths in clips.values() for path in paths)
    systems, names = list(folders), list(clips)
    sheets = deal(len(systems), len(names), sheet_length, ratings, rng)
    # Two tests with one seed must share no name, or one's ratings would count in the other.
    identity = hashlib.sha256(rng.bytes(16) + json.dumps([systems, names, sheets]).encode())
    for path in itertools.chain(*clips.values()):
        identity.update(path.read_bytes())
    rng = np.random.default_rng(list(identity.digest()))
    tokens = {(system, clip): rng.bytes(8).hex() for system in folders for clip in clips}
    key = Key(
        rng.bytes(8).hex(),
        systems,
        {token: list(pair) for pair, token in tokens.items()},
        [[tokens[systems[system], names[clip]] for system, clip in sheet] for sheet in sheets],
    )
    with tempfile.TemporaryDirectory() as scratch, files.atomic(output) as partial:
        for done, (clip, paths) in enumerate(clips.items(), 1):
            for system, audio in zip(systems, levelled(paths, rate), strict=True):
                recordings.write(Path(scratch, f"{tokens[system, clip]}.wav"), [audio], rate)
            on_progress(done / len(clips))
        _publish(key, Path(scratch), partial / PUBLIC)
        _write_tasks(key, partial / "crowd.csv")
        key.save(partial)
    return key


def _publish(key: Key, audio: Path, public: Path) -> None:
    """The files get one time, and the order of their tokens, as a web host shows both."""
    shutil.copytree(_PAGE, public, copy_function=shutil.copyfile)
    seconds = {path.stem: soundfile.info(path).duration for path in sorted(audio.iterdir())}
    sheets = json.dumps({"test": key.test, "sheets": key.sheets, "seconds": seconds})
    (public / "sheets.js").write_text(f"const TEST = {sheets};\n")  # A folder's page cannot fetch.
    (public / "audio").mkdir()
    moment = public.stat().st_mtime
    for path in sorted(audio.iterdir()):
        os.utime(shutil.copyfile(path, public / "audio" / path.name), (moment, moment))


def _write_tasks(key: Key, path: Path) -> None:
    longest = max(map(len, key.sheets))
    with path.open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["sheet", "page", *(f"audio{i + 1}" for i in range(longest))])
        for number, sheet in enumerate(key.sheets, 1):
            paths = [f"audio/{token}.wav" for token in sheet] + [""] * (longest - len(sheet))
            table.writerow([number, f"index.html?sheet={number}", *paths])
