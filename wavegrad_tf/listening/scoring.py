"""From the files that came back to the paper's table, and its picture."""

import dataclasses
import itertools
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np

from wavegrad_tf.core import files
from wavegrad_tf.core.errors import InputError, describe, require, some, warn
from wavegrad_tf.data.corpus import walk
from wavegrad_tf.listening.key import Key
from wavegrad_tf.listening.records import find_records
from wavegrad_tf.listening.sittings import Sitting, sift
from wavegrad_tf.listening.statistics import Estimate, Ratings, estimate
from wavegrad_tf.listening.tables import HEADER, read_table

_TABLES = (".csv", ".tsv", ".xls", ".xlsx", ".ods")
_FEW = 5


@dataclasses.dataclass(frozen=True)
class Results:
    ratings: Ratings
    means: dict[str, Estimate]  # The best first.
    differences: dict[tuple[str, str], Estimate]


def score_test(
    test: files.PathLike, sources: Sequence[files.PathLike], keep: Collection[str] = ()
) -> Results:
    """`sources` are the page's files, texts with its codes, plain tables, and folders of them."""
    key = Key.load(test)
    rows = [
        (key.stimuli[token][0], rater, key.stimuli[token][1], score)
        for (rater, token), score in sorted(sift(_sittings(sources, key), key, keep).items())
    ]
    require(rows, "no rating counts")
    ratings = Ratings(*map(np.array, zip(*rows, strict=True)))
    if unrated := [system for system in key.systems if system not in ratings.system]:
        warn(f"{some(unrated)}: no rating counts")
    for kind, names in (("raters", ratings.rater), ("clips", ratings.clip)):
        if (count := len(set(names))) < _FEW:
            warn(f"too few {kind}, {count}, for the intervals to say much about other {kind}")
    means = {system: estimate(ratings, system) for system in key.systems if system not in unrated}
    order = sorted(means, key=lambda system: -means[system].value)
    differences = {pair: estimate(ratings, *pair) for pair in itertools.combinations(order, 2)}
    return Results(ratings, {system: means[system] for system in order}, differences)


def _sittings(sources: Sequence[files.PathLike], key: Key) -> Iterator[Sitting]:
    """A rater's useless file must not hold up the rest. A named table is the user's to mend."""
    for source in map(files.existing, sources):
        for path in walk(source) if source.is_dir() else [source]:
            try:
                yield from _read(path, key)
            except (InputError, OSError) as error:
                if path == source and path.suffix.lower() in _TABLES:
                    raise
                warn(f"left out, the whole file: {describe(error)}")


def _read(path: Path, key: Key) -> list[Sitting]:
    # Codes and audio names are ASCII, so other bytes need only stay distinct.
    text = files.read_text(path, errors="surrogateescape")
    if not text.strip():
        warn(f"left out: {path} is empty")
        return []
    for read in (read_table, find_records):
        if (found := read(text, str(path), key)) is not None:
            return found
    raise InputError(f"{path} has no code from the rating page, and is no CSV table with {HEADER}")


def plot(results: Results, path: files.PathLike) -> None:
    from matplotlib.figure import Figure

    leads = {f"{first} − {second}": lead for (first, second), lead in results.differences.items()}
    panels = [("Mean opinion score", results.means), ("Paired difference", leads)][
        : 1 + bool(leads)
    ]
    heights = [len(rows) + 1 for _, rows in panels]
    figure = Figure((7, 0.8 + 0.42 * sum(heights)), layout="constrained")
    all_axes = figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0]
    for axes, (label, rows) in zip(all_axes, panels, strict=True):
        values, widths = zip(*rows.values(), strict=True)
        axes.errorbar(values, range(len(rows)), xerr=np.nan_to_num(widths), fmt="o", capsize=4)
        axes.set_yticks(range(len(rows)), [name[:50] for name in rows], parse_math=False)
        axes.set(xlabel=f"{label}, with its 95% interval", ylim=(len(rows) - 0.5, -0.5))
        axes.grid(axis="x", alpha=0.3)
        if rows is leads:
            axes.axvline(0, color="black", linewidth=0.8)
        else:
            axes.set_xlim(0.9, 5.1)
    with files.atomic(path) as partial:
        figure.savefig(partial, dpi=120)
