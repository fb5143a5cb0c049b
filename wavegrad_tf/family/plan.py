"""The frames that a stream's step works on beside its block, and the state that holds them."""

import dataclasses
import math

from wavegrad_tf.core.description import FADE_FRAMES
from wavegrad_tf.core.mel.settings import MelConfig

RESTORING_REACH = 7  # Frames on each side that decide how one is restored.


@dataclasses.dataclass(frozen=True)
class StreamPlan:
    """A step restores `before + past + block + ahead + after`, and speaks the middle three."""

    mel: MelConfig
    before: int
    past: int
    ahead: int
    after: int
    carried: dict[str, tuple[int, ...]]  # The shape of each part of the state that is the family's.

    @property
    def delay(self) -> int:
        """The frames by which the audio lags the mel."""
        return self.ahead + self.after

    @property
    def history(self) -> int:
        return self.before + self.past + self.delay

    @property
    def state(self) -> dict[str, tuple[int, ...]]:
        parts = {"mel": (self.history, self.mel.mels), "tail": (FADE_FRAMES * self.mel.hop,)}
        return {name: shape for name, shape in (parts | self.carried).items() if math.prod(shape)}

    @property
    def state_size(self) -> int:
        return sum(map(math.prod, self.state.values()))
