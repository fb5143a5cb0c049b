"""Finds every setting of your mel, from a few seconds of speech and your pipeline's mel of it."""

import shlex
from pathlib import Path
from typing import Any

from wavegrad_tf.cli import console
from wavegrad_tf.cli.options import Parser, UsageError
from wavegrad_tf.core import files
from wavegrad_tf.core.mel.reading import MelFile, is_mel_file


def define(parser: Parser) -> None:
    parser.add_argument("mel", metavar="MEL", help="any file that vocode reads")
    parser.add_argument("recording", metavar="RECORDING")
    parser.flag("--output", "FILE", "a .yaml or .json file to write, for --mel", "-o")


def run(given: Any) -> None:
    mel, recording = sorted([given.mel, given.recording], key=lambda name: not is_mel_file(name))
    if given.output and Path(given.output).suffix.lower() not in (".yaml", ".yml", ".json"):
        raise UsageError(f"{given.output}: the name must end in .yaml or .json")
    files.protect(given.output, files.existing(MelFile.named(mel)), files.existing(recording))
    from wavegrad_tf.identifying import identify

    found = identify(mel, recording)
    for key, value in {**found.settings(), "layout": found.layout}.items():
        text = f"{len(value)} values, one a band" if key in ("mean", "deviation") else value
        console.say(f"{key:15}{found.mel.top_hz if key == 'fmax_hz' else text}")
    console.say("")
    statistics = ", with statistics of its own" * bool(found.mel.mean)
    console.say(f"this is {found.name}{statistics}" if found.name else "this mel has no name here")
    console.say(f"a mel made with these settings is {found.error_db:.3f} dB from yours, on average")
    if found.level_db:
        way = "louder" if found.level_db > 0 else "quieter"
        console.say(
            f"the level differs: your pipeline made this recording {abs(found.level_db):.1f} dB "
            f"{way}. The settings leave that out, so each mel is spoken at its own level"
        )
    if given.output:
        found.save(given.output)
        console.say(f"use it with --mel {shlex.quote(given.output)}")
    elif found.name and not statistics:
        console.say(f"use it with --mel {found.name}")
    else:
        console.say("add -o mel.yaml for a file that --mel takes")
