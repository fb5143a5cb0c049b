"""How far synthesis looks to each side of a frame, and the windows and streams that follow."""

import dataclasses
import math

from wavegrad_tf.config import Config, NetworkConfig
from wavegrad_tf.core.mel import bands
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.core.windows import FADE_FRAMES, Windows

MOST_UNROLLED = 8  # Iterations of the network. A runtime packs its weights again for each.

_EXACT_ITERATIONS = 6  # Beyond these, what the edge of a window changes has long died away.
_WARM_START_CONTEXT = 24
_RESTORING_CONTEXT = 7
_HARMONIC_AHEAD = 9


@dataclasses.dataclass(frozen=True)
class StreamPlan:
    """The frames that a stream's step works on beside its block, and the state that holds them."""

    restoring: int  # On each side of the frames whose mel is being restored.
    past: int
    ahead: int
    fade: int
    state: dict[str, tuple[int, ...]]  # The shape of each part, in their order.

    @property
    def delay(self) -> int:
        """The frames by which the audio lags the mel."""
        return self.restoring + self.ahead

    @property
    def state_size(self) -> int:
        return sum(map(math.prod, self.state.values()))


def network_stft(mel: MelConfig) -> MelConfig:
    """The harmonic network's: a window of four hops, so that a bin's advance suits any mel."""
    size = 4 * mel.hop
    return dataclasses.replace(mel, fft=size, window=size, unit_window=False, window_shape="hann")


def margin(config: Config) -> int:
    """The frames at each end of its mel that a family leaves unfinished."""
    mel, native = config.mel, config.network_mel
    if config.family == "harmonic":
        return max(mel.span, network_stft(mel).span)
    frames = max(mel.span, -(-(native.span - 1) * native.hop // mel.hop))
    return frames if config.diffusion.uses_stft else 0


def plan_stream(config: Config, iterations: int) -> StreamPlan:
    mel, diffusion = config.mel, config.diffusion
    restoring = _RESTORING_CONTEXT if diffusion.sharpen else 0
    if config.family == "harmonic":
        past, ahead = margin(config), max(margin(config) + 2 * FADE_FRAMES, _HARMONIC_AHEAD)
    elif diffusion.pitched and iterations == 1:  # With these, a stream scores as the whole does.
        past, ahead = margin(config) + 1, margin(config) + 1 + 2 * FADE_FRAMES
    else:
        past = ahead = plan_windows(config, iterations).look_ahead
    state: dict[str, tuple[int, ...]] = {
        "given": (2 * restoring, mel.mels),
        "restored": (past + ahead, mel.mels),
        "tail": (FADE_FRAMES * mel.hop,),
    }
    if config.takes_noise:
        state["noise"] = (iterations, (past + ahead + restoring) * mel.hop)
        state["frame"] = (1,)
    if diffusion.pitched:
        settled = past + ahead - 2 * (mel.span - 1)
        state |= {"spectrum": (settled, 2, mel.fft // 2 + 1), "turn": (1, 1, 1)}
    if config.family == "harmonic":  # The audio of the shared frames, but for the unfinished.
        state["audio"] = ((past + ahead - margin(config) + 1) * mel.hop,)
        state["turn"] = (1, 1, int(diffusion.consistency > 0))
    if config.pitched or diffusion.restores:
        state["clock"] = (1, 1, len(bands.CLOCK_DIALS))
    kept = {name: shape for name, shape in state.items() if math.prod(shape)}
    return StreamPlan(restoring, past, ahead, FADE_FRAMES, kept)


def plan_windows(config: Config, iterations: int, frames: int | None = None) -> Windows:
    """Windows with enough context that they join into what the whole utterance would give."""
    mel, diffusion = config.mel, config.diffusion
    reach = min(iterations, _EXACT_ITERATIONS) * _reach(config.network)
    context = math.ceil(reach / mel.hop) + 2  # The mel's own conv and upsampling.
    context += mel.span * (2 * (diffusion.prior == "shaped") + diffusion.refits)
    alignment = 1
    if config.family == "harmonic":
        context = _WARM_START_CONTEXT
    elif diffusion.warm_start:  # Griffin-Lim reaches far in theory, but weakly; this is measured.
        context = max(context, _WARM_START_CONTEXT)
        alignment = 1 if diffusion.pitched else bands.PHASE_PERIOD
    elif diffusion.sharpen:
        context += bands.SHARPENING_REACH
    if frames is None:
        windows = Windows(mel, context, alignment, max(1024, 8 * context))
        if config.bridged:  # Without an offset too, long windows then keep to the network's frames.
            hop = config.network_mel.hop
            period = math.lcm(alignment, hop // math.gcd(hop, mel.hop))
            advance = -(-windows.length // period) * period
            windows = dataclasses.replace(windows, length=advance + context + windows.look_ahead)
        return windows
    alignment = alignment if frames >= 4 * alignment else 1
    return Windows(mel, min(context, (frames - alignment - 2) * 2 // 5), alignment, frames, True)


def _reach(net: NetworkConfig) -> int:
    """How many samples away the noisy waveform can change the network's output, at most."""
    strides = [math.prod(net.factors[i + 1 :]) for i in range(len(net.factors))]
    up = zip(strides, net.up_dilations, strict=True)
    down = zip(strides[-2::-1], net.down_dilations, strict=True)
    blocks = sum(stride * (net.repeats * sum(dilations) + 1) for stride, dilations in (*up, *down))
    return blocks + 2 * strides[0] + 3  # The deepest FiLM, and the first and last conv.
