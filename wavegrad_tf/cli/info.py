"""Describes a model, an export or a preset."""

import json
import os
from typing import Any

from wavegrad_tf.cli import console
from wavegrad_tf.cli.options import Parser
from wavegrad_tf.config import PRESETS
from wavegrad_tf.core.mel.conventions import name_of
from wavegrad_tf.core.schedules import choose_schedule
from wavegrad_tf.core.streams import look_ahead
from wavegrad_tf.family.reach import plan_stream
from wavegrad_tf.pretrained import DEFAULT
from wavegrad_tf.runtimes.facts import facts_of, read_facts


def define(parser: Parser) -> None:
    about = f"a file, a folder, speech (the default), speech-tiny, {', '.join(PRESETS)}"
    parser.add_argument("name", metavar="MODEL_OR_PRESET", nargs="?", help=about)
    parser.switch("--json", "print JSON, with every setting under `config`")


def run(given: Any) -> None:
    name = given.name
    is_preset = name is not None and name in PRESETS and not os.path.exists(name)
    model = facts_of("preset", PRESETS[name]) if name and is_preset else read_facts(name)
    config, signatures = model.config, model.signatures
    mel, iterations = config.mel, len(choose_schedule(config))
    facts = {
        "name": name or DEFAULT,
        "kind": model.kind,
        "family": config.family,
        "parameters": model.parameters,
        "step": model.step,
        "convention": name_of(mel),
        "sample_rate": mel.sample_rate,
        "hop": mel.hop,
        "mels": mel.mels,
        "iterations": iterations,
        "fixed_frames": model.frames,
        "block_frames": model.block_frames,
        "look_ahead_frames": look_ahead(model, iterations),
        "state_size": plan_stream(config, iterations).state_size if model.streams else None,
    }
    if given.json:
        print(json.dumps({**facts, "signatures": signatures, "config": config.to_dict()}, indent=2))
        return
    for key, value in facts.items():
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
