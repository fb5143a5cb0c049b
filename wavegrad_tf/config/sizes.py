"""The number of a network's parameters, from its settings alone."""

from itertools import pairwise

from wavegrad_tf.config.sections import Config, NetworkConfig


def count_parameters(config: Config) -> int:
    """What `WaveGrad(config).count_params()` gives, without the seconds that TensorFlow takes."""
    net = config.network
    if config.family == "harmonic":
        return _harmonic(net)
    up, down = (net.mel_channels, *net.up_channels), (net.wave_channels, *net.down_channels)
    total = _conv(1, down[0], 5) + _conv(config.network_mel.mels, up[0]) + _conv(up[-1], 1)
    for (inputs, outputs), factor in zip(pairwise(down), net.factors[:0:-1], strict=True):
        total += _blocks(inputs, outputs, 3, net.repeats) + (factor > 1) * factor * (
            inputs + outputs
        )
    total += sum(_blocks(inputs, outputs, 4, net.repeats) for inputs, outputs in pairwise(up))
    total += sum(_conv(d, d) + 2 * _conv(d, u) for d, u in zip(down, up[:0:-1], strict=True))
    if width := net.equaliser_channels:
        total += _conv(5, width, 21) + 3 * _conv(width, width, 9) + _conv(width, 1, 9)
    if width := net.steadier_channels:
        total += _conv(8, width, 9) + 6 * _conv(width, width, 9) + _conv(width, 6, 1)
    return total


def _harmonic(net: NetworkConfig) -> int:
    width, narrow = net.width, sum(count for _, count in net.patches)
    total = narrow * width + _conv(narrow, narrow, 1) + _conv(5, width, 1)
    for size, taps in [*((size, 8) for size, _ in net.patches), (32, 3)]:
        total += _conv(9, width, size) + _conv(2 * taps, width, size)
        total += _conv(width, 2 * taps * size, 1)
    total += _conv(3, 32, 1) + (net.blocks + 1) * _conv(32, width, 1)
    return total + net.blocks * (_conv(width, width, 9) + 2 * _conv(width, width, 1))


def _blocks(inputs: int, outputs: int, convs: int, repeats: int) -> int:
    return sum(
        _conv(own, outputs, 1) + _conv(own, outputs) + (convs - 1) * _conv(outputs, outputs)
        for own in [inputs] + [outputs] * (repeats - 1)
    )


def _conv(inputs: int, outputs: int, taps: int = 3) -> int:
    return (taps * inputs + 1) * outputs
