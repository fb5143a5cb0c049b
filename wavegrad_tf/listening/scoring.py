"""From the files that came back to the paper's table, and its picture."""

import dataclasses
import email
import itertools
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np

from wavegrad_tf.core import files
from wavegrad_tf.core.errors import InputError, require, some, warn
from wavegrad_tf.data.corpus import walk
from wavegrad_tf.listening.key import Key
from wavegrad_tf.listening.responses import Response, count_texts, from_page, from_text
from wavegrad_tf.listening.sifting import sift
from wavegrad_tf.listening.statistics import Estimate, Ratings, estimate
from wavegrad_tf.listening.tables import from_table, is_table_of_texts

_SUFFIXES = (".json", ".txt", ".csv", ".tsv", ".eml")
_FEW = 5


@dataclasses.dataclass(frozen=True)
class Results:
    ratings: Ratings
    means: dict[str, Estimate]  # The best first.
    differences: dict[tuple[str, str], Estimate]


def score_test(
    test: files.PathLike, sources: Sequence[files.PathLike], keep: Collection[str] = ()
) -> Results:
    """`sources` are the pages' files, tables, and folders of both."""
    key = Key.load(test)
    rows = [
        (key.stimuli[token][0], response.rater, key.stimuli[token][1], float(score))
        for response in sift(_responses(sources, key), key, keep)
        for token, score in response.scores.items()
    ]
    require(rows, "no rating counts")
    ratings = Ratings(*map(np.array, zip(*rows, strict=True)))
    if unrated := [system for system in key.systems if system not in ratings.system]:
        warn(f"{some(unrated)}: no rating counts")
    for kind, own in (("raters", ratings.rater), ("clips", ratings.clip)):
        if (count := len(set(own))) < _FEW:
            warn(f"too few {kind}, {count}, for the intervals to say much about other {kind}")
    means = {system: estimate(ratings, system) for system in key.systems if system not in unrated}
    order = sorted(means, key=lambda system: -means[system].value)
    differences = {pair: estimate(ratings, *pair) for pair in itertools.combinations(order, 2)}
    return Results(ratings, {system: means[system] for system in order}, differences)


def _responses(sources: Sequence[files.PathLike], key: Key) -> Iterator[Response]:
    for source in map(files.existing, sources):
        if not source.is_dir():
            yield from _read(source, key)
            continue
        for path in walk(source):
            try:
                is_text = path.suffix.lower() in _SUFFIXES
                require(is_text, f"{files.reading(path)} is neither text nor a table")
                yield from list(_read(path, key))
            except InputError as error:
                warn(f"left out, the whole file: {error}")


def _read(path: Path, key: Key) -> Iterator[Response]:
    require(path.suffix.lower() not in (".xls", ".xlsx", ".ods"), f"{path}: save it as CSV")
    try:
        text = files.read_text(path)
    except InputError:
        text = path.read_bytes().decode("cp1252", "replace")  # As Excel saves it on Windows.
    if path.suffix.lower() == ".eml":
        parts = (part.get_payload(decode=True) for part in email.message_from_string(text).walk())
        text = "\n".join(own.decode(errors="replace") for own in parts if isinstance(own, bytes))
        require(count_texts(text), f"{path} holds no ratings, as text or attached")
        yield from from_text(text, str(path), key)
    elif count_texts(text) and not is_table_of_texts(text):
        yield from from_text(text, str(path), key)
    elif path.suffix.lower() == ".json":
        yield from_page(files.read_json(path), str(path), key)
    else:
        yield from from_table(text, path, key)


def plot(results: Results, path: files.PathLike) -> None:
    from matplotlib.figure import Figure

    leads = {f"{first} − {second}": own for (first, second), own in results.differences.items()}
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
