"""Finding the recordings of a data set."""

import hashlib
import os
import re
from pathlib import Path

from wavegrad_tf.core import files
from wavegrad_tf.core.errors import InputError, describe, warn
from wavegrad_tf.core.mel.reading import MelFile, is_mel_file

_AUDIO_SUFFIXES = frozenset(
    """.3gp .8svx .aac .ac3 .aif .aifc .aiff .alac .amr .ape .au .avr .bwf .caf .flac .htk .ircam
    .m4a .m4b .mka .mkv .mov .mp2 .mp3 .mp4 .nist .oga .ogg .opus .paf .pvf .rf64 .sd2 .sds .sf
    .shn .snd .sph .svx .tta .voc .w64 .wav .wave .wavex .webm .wma .wv .wve .xi""".split()
)
_TRAINED_LIST, HELD_LIST = "trained-on.txt", "held-out.txt"


def find_recordings(data: files.PathLike) -> list[Path]:
    """The recordings of a folder (recursive), an LJ Speech folder, a file list, or one file.

    What a list names is returned whether it exists or not, so that the reader can report it.
    """
    return list(find_with_mels(data))


def find_with_mels(data: files.PathLike) -> dict[Path, Path | None]:
    """The same, each with the mel that a list names beside it."""
    data = files.existing(data)
    found: dict[Path, Path | None]
    if not data.is_dir():
        found = {data: None} if is_recording(data) else _listed(data)
    elif (data / "metadata.csv").is_file() and (data / "wavs").is_dir():
        found = _listed(data / "metadata.csv")
    else:
        found = {path: None for path in walk(data) if is_recording(path)}
    if not found:
        raise InputError(f"{data}: no recordings found; give a folder of audio or a list of files")
    return found


def hold_out(data: files.PathLike, count: int, folder: Path) -> tuple[Path, Path]:
    """Writes a list to train on and one to validate on. The names alone decide, so it repeats."""
    paths = {
        path.absolute(): b"|".join(os.fsencode(cell.absolute()) for cell in (path, mel) if cell)
        for path, mel in find_with_mels(data).items()
    }
    if count >= len(paths):
        raise InputError(f"{data} has {len(paths)} recordings, too few to hold out {count}")
    held = set(
        sorted(paths, key=lambda path: hashlib.sha256(os.fsencode(path.name)).digest())[:count]
    )
    lists = folder / _TRAINED_LIST, folder / HELD_LIST
    for target in lists:
        files.protect(target, data)
    for target, is_held in zip(lists, (False, True), strict=True):
        with files.atomic(target) as partial:
            partial.write_bytes(
                b"".join(line + b"\n" for p, line in paths.items() if (p in held) == is_held)
            )
    return lists


def held_out_before(folder: Path) -> int:
    """How many recordings `hold_out` last held out in `folder`."""
    return (folder / HELD_LIST).read_bytes().count(b"\n") if (folder / HELD_LIST).is_file() else 0


def is_recording(path: Path) -> bool:
    return path.suffix.lower() in _AUDIO_SUFFIXES


def walk(folder: Path) -> list[Path]:
    """The files below `folder`, sorted. Hidden ones, such as macOS's `._*`, are left out."""
    found, seen = [], set()
    for parent, folders, names in os.walk(
        folder, onerror=lambda error: warn(f"skipped {describe(error)}"), followlinks=True
    ):
        seen.add(os.path.realpath(parent))
        folders[:] = [
            name
            for name in sorted(folders)
            if not name.startswith(".") and os.path.realpath(Path(parent, name)) not in seen
        ]
        found += [Path(parent, name) for name in names if not name.startswith(".")]
    return sorted(found)


def _listed(path: Path) -> dict[Path, Path | None]:
    """One recording a line, before any `|`: a path, or an LJ Speech id. `#` starts a comment.

    Any later cell may name its mel.
    """
    # Transcripts are not needed, so a stray byte in one must not stop the reading.
    text = files.read_text(path, errors="surrogateescape")
    if "\0" in text:
        raise InputError(f"{path} is neither a recording with a known suffix nor a list of files")
    found: dict[Path, Path | None] = {}
    for number, line in enumerate(text.split("\n"), 1):
        is_path = "|" in line and os.path.isfile(path.parent / line)
        name = line if is_path else line.partition("|")[0].strip().strip('"')
        if name and not name.startswith("#"):
            entry = os.fsdecode(name.encode(errors="surrogateescape"))
            file = _locate(entry, path.parent) or _locate(_first_cell(entry), path.parent)
            if not file and re.search("[\udc80-\udcff]", name):
                raise InputError(f"{path}, line {number}: not Unicode text; save it as UTF-8")
            found.setdefault(file or path.parent / entry, _mel_beside(line, path.parent))
    return {file: mel for file, mel in found.items() if not file.name.startswith("._")}


def _mel_beside(line: str, folder: Path) -> Path | None:
    for cell in re.split(r"\|" if "|" in line else r"[,;\t]", line)[1:]:
        name = os.fsdecode(cell.strip().strip('"').encode(errors="surrogateescape"))
        if is_mel_file(name):
            mel = MelFile.named(name)
            if file := _locate(str(mel.path), folder):
                return Path(str(MelFile(file, mel.key)))
            if " " not in name or name.endswith(".npy"):  # It is missing, and is no transcript.
                return folder / name
    return None


def _first_cell(row: str) -> str:
    """Of a row as a spreadsheet saves it. A recording's own name may hold a comma."""
    return row if is_recording(Path(row)) else re.split(r"[,;\t]", row)[0].strip().strip('"')


def _locate(name: str, folder: Path) -> Path | None:
    portable = name.replace("\\", "/")
    candidates = [folder / name, folder / portable, folder / "wavs" / portable, Path(portable)]
    for suffix in (".wav", ".flac", ".WAV", ".mp3", ".ogg"):
        candidates += [folder / "wavs" / f"{portable}{suffix}", folder / f"{portable}{suffix}"]
    return next((path for path in candidates if os.path.isfile(path)), None)
