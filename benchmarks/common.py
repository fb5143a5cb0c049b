"""What the benchmarks share: interleaved timing, and the peer."""

import os
import statistics
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from unittest import mock

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

THREADS = 2
EXAMPLE = Path(__file__).parents[1] / "examples" / "speech.flac"


def interleave(
    cases: Mapping[str, Callable[[], object]],
    rounds: int,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[str, list[float]]:
    """Seconds for each case in each round. Taking turns gives all cases the same noisy machine."""
    for case in cases.values():
        case()
    seconds: dict[str, list[float]] = {name: [] for name in cases}
    for _ in range(rounds):
        for name, case in cases.items():
            began = clock()
            case()
            seconds[name].append(clock() - began)
    return seconds


def report(seconds: Mapping[str, list[float]], audio_seconds: float) -> None:
    """Each case's median, and the median and range of its speed against the first case's."""
    peer = next(iter(seconds.values()))
    for name, own in seconds.items():
        ratios = [theirs / ours for theirs, ours in zip(peer, own, strict=True)]
        print(
            f"{name:34} RTF {statistics.median(own) / audio_seconds:6.3f}   "
            f"{statistics.median(ratios):6.2f} x  ({min(ratios):.2f} to {max(ratios):.2f})"
        )


def cpu_name() -> str:
    """With its family, as cloud machines hide their names, and whether it has int8 products."""
    lines = (line.partition(":") for line in Path("/proc/cpuinfo").read_text().splitlines())
    facts = {key.strip(): value.strip() for key, _, value in lines}
    kind = f"family {facts.get('cpu family')}, model {facts.get('model')}"
    vnni = "with VNNI" if "vnni" in facts.get("flags", "") else "no VNNI"
    return f"{facts.get('model name')} ({kind}), {vnni}"


def without_torchaudio_binary() -> None:
    """Peers import torchaudio, but not for its binary, which must match PyTorch's build."""
    sys.modules["torchaudio._extension"] = mock.Mock(_IS_TORCHAUDIO_EXT_AVAILABLE=False)


def lmnt() -> Any:
    """lmnt's PyTorch WaveGrad, of the paper's Base size, with random weights."""
    import torch
    from wavegrad.model import WaveGrad
    from wavegrad.params import params

    torch.set_num_threads(THREADS)
    return WaveGrad(params)
