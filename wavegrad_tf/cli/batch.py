"""Many inputs, many outputs: what `vocode` and `mel` share."""

import functools
import os
import unicodedata
from collections.abc import Callable, Sequence
from pathlib import Path

from wavegrad_tf.cli import console
from wavegrad_tf.cli.bars import progress_bar, show
from wavegrad_tf.core import files
from wavegrad_tf.core.errors import InputError, describe, require, warn
from wavegrad_tf.core.mel.reading import MelFile, find_mels, is_mel_file, several, without_tables
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.data.corpus import is_recording, walk

Source = Path | MelFile  # A recording or a mel.


def gather(inputs: Sequence[str], config: MelConfig, mels_in_folders: bool = True) -> list[Source]:
    """Each recording and each mel among the inputs, and in those that are folders."""
    paths: dict[str, tuple[Path, bool]] = {}
    for path in map(Path, inputs):
        found = _in_folder(path, mels_in_folders) if path.is_dir() else [path]
        for member in found if len(inputs) == 1 or not path.name.startswith("._") else []:
            paths.setdefault(os.path.realpath(member), (member, member == path))
    sources: list[Source] = []
    for path, is_named in paths.values():
        if not is_mel_file(path):
            sources.append(path)
            continue
        try:
            mels = find_mels(path, config)
            # One mel is read again in its turn, so that a large folder is never in memory.
            sources += mels if mels[0].key else [MelFile(mels[0].path)]
        except (InputError, OSError) as error:
            if is_named or path.suffix.lower() == ".npy":
                sources.append(MelFile.named(path))  # It fails in its turn.
            else:
                warn(f"skipped {describe(error)}")
    require(sources, f"{inputs[0]} holds nothing to work on")
    return sources


def plan(
    inputs: Sequence[str], sources: list[Source], output: str, suffix: str
) -> list[tuple[Source, Path]]:
    """Pairs each source with an output of its own."""
    out = Path(output)
    many = len(inputs) > 1 or Path(inputs[0]).is_dir()
    if not (many or names_folder(output)):
        if len(sources) > 1:
            raise InputError(f"{several([*map(MelFile.named, sources)])}, or give -o a folder")
        return [(sources[0], out)]
    require(
        out.is_dir() or not (out.exists() or out.suffix.lower() == suffix),
        f"{out} must be a folder, as there is a file to write for each input",
    )
    pairs, taken = [], set()
    stems = {_folded(source.stem) for source in sources}
    for source in sources:
        stem, number = source.stem, 1
        while _folded(stem) in taken or (number > 1 and _folded(stem) in stems):
            number += 1
            stem = f"{source.stem}-{number}"
        if number > 1:
            warn(f"another input is also called {source.stem}, so {source} becomes {stem}{suffix}")
        taken.add(_folded(stem))
        pairs.append((source, out / f"{stem}{suffix}"))
    return pairs


def names_folder(output: str) -> bool:
    return Path(output).is_dir() or output.endswith(("/", os.sep)) or not Path(output).suffix


def work_through(
    pairs: Sequence[tuple[Source, Path]],
    job: Callable[[Source, Path, Callable[[float], None]], str],
) -> int:
    """Runs `job(source, target, show_share_done)` on each pair. A failure stops only its own."""
    inputs, failures = {files.identity(source) for source, _ in pairs} - {None}, 0
    with progress_bar() as bar:
        task = bar.add_task("", total=len(pairs))
        for number, (source, target) in enumerate(pairs):
            bar.update(task, completed=number, description=console.plain(source.stem))
            try:
                require(
                    files.identity(target) not in inputs,
                    f"{target} is an input, and is never overwritten; choose another -o",
                )
                note = job(source, target, functools.partial(show, bar, task, number))
                console.say(f"{source} -> {target} ({note})")
            except (InputError, OSError) as error:
                message = describe(error)
                console.error(message if str(source) in message else f"{source}: {message}")
                failures += 1
    if failures and len(pairs) > 1:
        console.error(f"{failures} of {len(pairs)} inputs failed")
    return int(failures > 0)


def _in_folder(folder: Path, mels_too: bool) -> list[Path]:
    found = [
        p for p in without_tables(walk(folder)) if is_recording(p) or (mels_too and is_mel_file(p))
    ]
    require(found, f"{folder} holds nothing to work on")
    return found


def _folded(name: str) -> str:
    """macOS and Windows take names that differ only in case or accents' spelling for one."""
    return unicodedata.normalize("NFC", name).casefold()
