"""Describes a model, an export or a preset."""

import json
import os
from typing import Any

from wavegrad_tf.cli import console
from wavegrad_tf.cli.options import Parser
from wavegrad_tf.core.mel.conventions import name_of
from wavegrad_tf.model.presets import DEFAULT, PRESETS
from wavegrad_tf.model.stored import as_stored
from wavegrad_tf.runtimes.facts import Facts, read_facts


def define(parser: Parser) -> None:
    about = f"a file, a folder, speech (the default), speech-tiny, {', '.join(PRESETS)}"
    parser.add_argument("name", metavar="MODEL_OR_PRESET", nargs="?", help=about)
    parser.switch("--json", "print JSON, with every setting under `config`")


def run(given: Any) -> None:
    name = given.name
    is_preset = name is not None and name in PRESETS and not os.path.exists(name)
    facts = Facts("preset", PRESETS[name].description()) if is_preset else read_facts(name)
    model, signatures = facts.description, facts.signatures
    config, mel, stream = as_stored(model.config, model.config_version), model.mel, model.stream
    summary = {
        "name": name or DEFAULT,
        "kind": facts.kind,
        "family": config.family,
        "parameters": model.parameters,
        "step": facts.step,
        "convention": name_of(mel),
        "sample_rate": mel.sample_rate,
        "hop": mel.hop,
        "mels": mel.mels,
        "iterations": len(model.schedule),
        "fixed_frames": model.windows.length if model.windows.fixed else None,
        "block_frames": stream and stream.block_frames,
        "look_ahead_frames": model.look_ahead,
        "state_size": stream and stream.state_size,
    }
    if given.json:
        print(
            json.dumps({**summary, "signatures": signatures, "config": config.to_dict()}, indent=2)
        )
        return
    for key, value in summary.items():
        if value is not None:
            console.say(f"{key:19}{value:,}" if key == "parameters" else f"{key:19}{value}")
    for signature, sides in (signatures or {}).items():
        console.say("")
        console.say(f"signature {signature}")
        for side, ports in sides.items():
            for key, tensor in ports.items():
                console.say(f"  {side.removesuffix('s'):7}{key:14}{tensor}")
    for section, settings in config.to_dict().items():
        print(f"\n{section}")
        for key, value in settings.items():
            text = json.dumps(value)
            console.say(f"  {key:21}{text if len(text) <= 76 else f'[{len(value)} items]'}")
