"""The paper's listening test, in which people rate the naturalness of each system's audio."""

import importlib.util
import math
from pathlib import Path
from typing import Any

from wavegrad_tf.cli import console, options
from wavegrad_tf.cli.bars import progress_bar
from wavegrad_tf.cli.options import Parser, UsageError, number
from wavegrad_tf.core import files
from wavegrad_tf.core.errors import unknown, warn
from wavegrad_tf.listening.key import KEY_FILE
from wavegrad_tf.listening.sittings import KEEPABLE

_JSON_VERSION = 1


def define(parser: Parser) -> None:
    jobs = parser.add_subparsers(dest="job", required=True)
    about = "write TEST/public, static pages on which to rate audio that is matched by file name"
    make = jobs.add_parser("make", help=about, description=about)
    make.add_argument("systems", metavar="NAME=DIR", nargs="+")
    options.output(make, "TEST", "the new folder")
    make.flag("--sheet-length", "N", "the most stimuli for one rater", type=number(), default=6)
    make.flag("--ratings", "N", "the raters of each stimulus", type=number(1, 1000), default=1)
    about = "of the names and the order (default: one that no one knows)"
    make.flag("--seed", "K", about, type=number(0))

    about = "print mean opinion scores with 95%% intervals, from what the raters sent back"
    score = jobs.add_parser("score", help=about, description=about % ())
    score.add_argument("test", metavar="TEST")
    about = "the page's files, any text with its codes, `rater,audio,score` tables, or folders"
    score.add_argument("sources", metavar="RATINGS", nargs="+", help=about)
    score.flag("--keep", "FLAWS", f"also count such sheets: {', '.join(KEEPABLE)}")
    score.flag("--plot", "FILE", "the picture to write (default: TEST/scores.png)")
    score.flag("--json", "FILE", "also write the results as JSON")


def run(given: Any) -> None:
    (_make if given.job == "make" else _score)(given)


def _make(given: Any) -> None:
    folders: dict[str, str] = {}
    for word in given.systems:
        name, _, folder = word.partition("=")
        if not (name and folder) or name in folders:
            raise UsageError(f"each system needs a name of its own, as NAME=DIR, not {word!r}")
        folders[name] = str(files.existing(Path(folder).expanduser()))
    from wavegrad_tf.listening.making import PUBLIC, make_test

    with progress_bar() as bar:
        task = bar.add_task("levelling", total=1)
        key = make_test(
            folders,
            given.output,
            given.sheet_length,
            given.ratings,
            given.seed,
            on_progress=lambda share: bar.update(task, completed=share),
        )
    public, count = Path(given.output, PUBLIC), len(key.sheets)
    clips, longest = len(key.stimuli) // len(folders), max(map(len, key.sheets))
    console.say(f"{len(folders)} systems, {clips} clips: {count} sheets of up to {longest} stimuli")
    console.say(f"share {public} alone, and give each rater a number from 1 to {count},")
    console.say(f"or a link such as {public / 'index.html'}?sheet=1")


def _score(given: Any) -> None:
    test, sources = given.test, given.sources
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
        is_its = ratings.system == system
        rows.append(
            [
                system,
                _cell(*mean),
                is_its.sum(),
                len(set(ratings.rater[is_its])),
                len(set(ratings.clip[is_its])),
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
        means = [{"system": name, **_plain(*estimate)} for name, estimate in results.means.items()]
        leads = [
            {"systems": pair, **_plain(*estimate)} for pair, estimate in results.differences.items()
        ]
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
