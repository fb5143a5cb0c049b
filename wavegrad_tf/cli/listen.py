"""`wavegrad-tf listen`."""

import importlib.util
import math
from pathlib import Path
from typing import Any

from wavegrad_tf import files, progress
from wavegrad_tf.cli import console
from wavegrad_tf.cli.bars import progress_bar
from wavegrad_tf.cli.options import Options, UsageError, refuse_others
from wavegrad_tf.errors import unknown, warn
from wavegrad_tf.listening.key import KEY_FILE
from wavegrad_tf.listening.sifting import KEEPABLE

OPTIONS = (
    Options(
        "listen make NAME=DIR... -o TEST | listen score TEST RATINGS...",
        "The paper's listening test. make writes TEST/public, static pages on which people rate "
        "the naturalness of each system's audio, matched by file name. score reads the files that "
        "they send back, folders of those, or a crowd platform's CSV, and prints mean opinion "
        "scores with 95% intervals.",
        arguments=(2, None),
    )
    .text("output", "TEST", "make: the new folder", short_name="o")
    .number("sheet_length", "N", "make: the most stimuli that one rater hears", default=6)
    .number("ratings", "N", "make: the raters of each stimulus", default=1, upper_bound=1000)
    .number(
        "seed", "K", "make: of the names and the order (default: one that no one knows)", least=0
    )
    .text("keep", "FLAWS", f"score: also count such sheets: {', '.join(KEEPABLE)}")
    .text("plot", "FILE", "score: the picture to write (default: TEST/scores.png)")
    .text("json", "FILE", "score: also write the results as JSON")
)

_OWN_FLAGS = {
    "make": {"output", "sheet_length", "ratings", "seed"},
    "score": {"keep", "plot", "json"},
}
_JSON_VERSION = 1


def run(arguments: list[str], given: Any) -> None:
    job, *rest = arguments
    if job not in _OWN_FLAGS:
        raise UsageError(str(unknown("kind of listen", job, _OWN_FLAGS)))
    refuse_others(given, job, _OWN_FLAGS)
    (_make if job == "make" else _score)(rest, given)


def _make(words: list[str], given: Any) -> None:
    folders: dict[str, str] = {}
    for word in words:
        name, _, folder = word.partition("=")
        if not (name and folder) or name in folders:
            raise UsageError(f"each system needs a name of its own, as NAME=DIR, not {word!r}")
        folders[name] = str(files.existing(Path(folder).expanduser()))
    if not given.output:
        raise UsageError("-o TEST is missing")
    from wavegrad_tf.listening.making import PUBLIC, make_test

    with progress_bar() as bar:
        task = bar.add_task("levelling", total=1)
        with progress.reported_to(lambda share: bar.update(task, completed=share)):
            key = make_test(folders, given.output, given.sheet_length, given.ratings, given.seed)
    public, count = Path(given.output, PUBLIC), len(key.sheets)
    clips, longest = len(key.stimuli) // len(folders), max(map(len, key.sheets))
    console.say(f"{len(folders)} systems, {clips} clips: {count} sheets of up to {longest} stimuli")
    console.say(f"share {public} alone, and give each rater a number from 1 to {count},")
    console.say(f"or a link such as {public / 'index.html'}?sheet=1")


def _score(words: list[str], given: Any) -> None:
    test, *sources = words
    if not sources:
        raise UsageError("name the files that the raters sent, or their folder, after TEST")
    keep = given.keep.replace(",", " ").split() if given.keep else []
    for flaw in set(keep) - set(KEEPABLE):
        raise UsageError(str(unknown("flaw", flaw, KEEPABLE)))
    picture = given.plot or Path(test, "scores.png")
    if Path(picture).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise UsageError(f"{picture}: the plot's name must end in .png, .svg or .pdf")
    files.protect(given.json, Path(test, KEY_FILE), *sources)
    from wavegrad_tf.listening.scoring import plot, score_test

    results = score_test(test, sources, keep)
    ratings, rows = results.ratings, []
    for system, mean in results.means.items():
        own = ratings.system == system
        rows.append(
            [
                system,
                _cell(*mean),
                own.sum(),
                len(set(ratings.rater[own])),
                len(set(ratings.clip[own])),
            ]
        )
    console.table(["system", "MOS, 95% interval", "ratings", "raters", "clips"], rows)
    if results.differences:
        print()
        rows = [
            [f"{first} - {second}", _cell(*lead), "yes" if lead.value > lead.ci95 else "no"]
            for (first, second), lead in results.differences.items()
        ]
        console.table(["paired difference", "MOS, 95% interval", "excludes 0"], rows)
    if given.json:
        means = [{"system": name, **_plain(*own)} for name, own in results.means.items()]
        leads = [{"systems": pair, **_plain(*own)} for pair, own in results.differences.items()]
        files.write_json(
            given.json, {"version": _JSON_VERSION, "means": means, "differences": leads}
        )
    if importlib.util.find_spec("matplotlib"):
        plot(results, picture)
        console.say(f"plot: {picture}")
    else:
        warn('the plot is left out; install the extra `eval`, as in pip install ".[eval]"')


def _cell(value: float, ci95: float) -> str:
    return f"{value:.2f}" if math.isnan(ci95) else f"{value:.2f} ± {ci95:.2f}"


def _plain(value: float, ci95: float) -> dict[str, float | None]:
    return {"mos": value, "ci95": None if math.isnan(ci95) else ci95}
