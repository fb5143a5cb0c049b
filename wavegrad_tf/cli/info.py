"""`wavegrad-tf info`."""

import json
import os
from typing import Any

from wavegrad_tf.cli import console
from wavegrad_tf.cli.options import Options
from wavegrad_tf.config import PRESETS
from wavegrad_tf.config.conventions import name_of
from wavegrad_tf.diffusion.schedules import choose_schedule
from wavegrad_tf.runtimes import load_runtime
from wavegrad_tf.runtimes.base import plan_windows

OPTIONS = Options(
    "info [MODEL_OR_PRESET]",
    f"Describes a model, an export, or one of the presets {', '.join(PRESETS)}. Without an "
    "argument, the bundled model.",
    arguments=(0, 1),
).switch("json", "print JSON, with every setting under `config`")


def run(arguments: list[str], given: Any) -> None:
    name = arguments[0] if arguments else None
    if name in PRESETS and not os.path.exists(name):
        from wavegrad_tf.network import Denoiser

        config, frames, step = PRESETS[name], None, None
        signatures = None
        kind, parameters = "preset", int(Denoiser(config).count_params())
    else:
        runtime = load_runtime(name)
        config, kind, parameters, frames = (
            runtime.config,
            runtime.kind,
            runtime.parameters,
            runtime.frames,
        )
        step, signatures = runtime.step, runtime.signatures
    mel, iterations = config.mel, len(choose_schedule(config))
    facts = {
        "name": name or "bundled",
        "kind": kind,
        "parameters": parameters,
        "step": step,
        "convention": name_of(mel),
        "sample_rate": mel.sample_rate,
        "hop": mel.hop,
        "mels": mel.mels,
        "iterations": iterations,
        "fixed_frames": frames,
        "look_ahead_frames": plan_windows(config, iterations, frames).look_ahead,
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
