"""Many inputs, many outputs: what `vocode` and `mel` share."""

import functools
import os
import unicodedata
from collections.abc import Callable, Sequence
from pathlib import Path

from wavegrad_tf import files
from wavegrad_tf.audio.corpus import is_recording, walk
from wavegrad_tf.audio.mel_arrays import is_mel_file
from wavegrad_tf.cli import console
from wavegrad_tf.config.validation import require
from wavegrad_tf.errors import InputError, describe, warn


def plan(
    inputs: Sequence[str], output: str, suffix: str, mels_too: bool
) -> list[tuple[Path, Path]]:
    """Pairs each input, or each file in an input folder, with an output of its own."""
    sources: list[Path] = []
    for path in map(Path, inputs):
        if path.is_dir():
            found = [p for p in walk(path) if is_recording(p) or (mels_too and is_mel_file(p))]
            require(found, f"{path} holds nothing to work on")
            sources += found
        elif len(inputs) == 1 or not path.name.startswith("._"):
            sources.append(path)
    out = Path(output)
    many = len(inputs) > 1 or Path(inputs[0]).is_dir()
    if not (many or out.is_dir() or output.endswith(("/", os.sep)) or not out.suffix):
        return [(sources[0], out)]
    require(
        out.is_dir() or not (out.exists() or out.suffix.lower() == suffix),
        f"{out} must be a folder, as there is a file to write for each input",
    )
    pairs, taken = [], set()
    unique = {os.path.realpath(source): source for source in reversed(sources)}
    stems = {_folded(source.stem) for source in sources}
    for source in (s for s in dict.fromkeys(sources) if unique[os.path.realpath(s)] == s):
        stem, number = source.stem, 1
        while _folded(stem) in taken or (number > 1 and _folded(stem) in stems):
            number += 1
            stem = f"{source.stem}-{number}"
        if number > 1:
            warn(f"another input is also called {source.stem}, so {source} becomes {stem}{suffix}")
        taken.add(_folded(stem))
        pairs.append((source, out / f"{stem}{suffix}"))
    return pairs


def work_through(
    pairs: Sequence[tuple[Path, Path]], job: Callable[[Path, Path, Callable[[float], None]], str]
) -> int:
    """Runs `job(source, target, show_share_done)` on each pair. A failure stops only its own."""
    inputs, failures = {files.identity(source) for source, _ in pairs} - {None}, 0
    with console.progress() as bar:
        task = bar.add_task("", total=len(pairs))

        def show(done: int, share: float) -> None:
            bar.update(task, completed=done + share)

        for number, (source, target) in enumerate(pairs):
            bar.update(task, completed=number, description=console.plain(source.name))
            try:
                require(
                    files.identity(target) not in inputs,
                    f"{target} is an input, and is never overwritten; choose another -o",
                )
                note = job(source, target, functools.partial(show, number))
                console.say(f"{source} -> {target} ({note})")
            except (InputError, OSError) as error:
                message = describe(error)
                console.error(message if str(source) in message else f"{source}: {message}")
                failures += 1
    if failures and len(pairs) > 1:
        console.error(f"{failures} of {len(pairs)} inputs failed")
    return int(failures > 0)


def _folded(name: str) -> str:
    """macOS and Windows take names that differ only in case or accents' spelling for one."""
    return unicodedata.normalize("NFC", name).casefold()
