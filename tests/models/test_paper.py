"""The network against NumPy written from the paper's figures, with none of its rewrites."""

import platform
from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf
from helpers import BARE, TINY, lively, python, snr_db
from hypothesis import given
from hypothesis import strategies as st

from wavegrad_tf import WaveGrad
from wavegrad_tf.model.presets import preset
from wavegrad_tf.paper import winograd
from wavegrad_tf.paper.blocks import sinusoid_encoding
from wavegrad_tf.paper.denoiser import Denoiser
from wavegrad_tf.paper.layers import Conv, _has_avx512


def lrelu(x):
    return np.where(x > 0, x, 0.2 * x)


def conv(layer, x, dilation=1):
    kernel, bias = layer.get_weights()
    taps = kernel.reshape(-1, x.shape[1], len(bias)).astype(np.float64)
    padded = np.pad(x, [(dilation * (len(taps) // 2),) * 2, (0, 0)])
    return bias + sum(padded[k * dilation :][: len(x)] @ tap for k, tap in enumerate(taps))


def downsample(block, name, x, factor):
    if factor == 1:
        return x
    taps = getattr(block, name).get_weights()[0][0, :, :, 0]
    return (x.reshape(-1, factor, x.shape[1]) * taps).sum(axis=1)


def dblock(block, x, factor, dilations):
    left = downsample(block, "skip_down", conv(block.skip, x), factor)
    x = downsample(block, "down", x, factor)
    for layer, dilation in zip(block.convs, dilations, strict=True):
        x = conv(layer, lrelu(x), dilation)
    return left + x


def film(block, x, position):
    half = x.shape[1] // 2
    angles = position / 10_000 ** (np.arange(half) / half)
    h = lrelu(conv(block.conv, x)) + np.concatenate([np.sin(angles), np.cos(angles)])
    return conv(block.to_scale, h), conv(block.to_shift, h)


def ublock(block, x, gamma, xi, factor, dilations):
    a, b, c, d = zip(block.convs, dilations, strict=True)
    left = conv(block.skip, np.repeat(x, factor, axis=0))
    h = conv(a[0], np.repeat(lrelu(x), factor, axis=0), a[1])
    x = left + conv(b[0], lrelu(gamma * h + xi), b[1])
    h = conv(c[0], lrelu(gamma * x + xi), c[1])
    return x + conv(d[0], lrelu(gamma * h + xi), d[1])


def figure_3(network, noisy, mel, position):
    net = network.config.network
    down, up = iter(network.dblocks), iter(network.ublocks)
    d = conv(network.wave_conv, noisy[:, None])
    films = [film(network.films[0], d, position)]
    for i, dilations in enumerate(net.down_dilations):
        for again in range(net.repeats):
            d = dblock(next(down), d, 1 if again else net.factors[-1 - i], dilations)
        films.append(film(network.films[i + 1], d, position))
    u = conv(network.mel_conv, mel)
    for factor, dilations in zip(net.factors, net.up_dilations, strict=True):
        gamma, xi = films.pop()
        for again in range(net.repeats):
            u = ublock(next(up), u, gamma, xi, 1 if again else factor, dilations)
    return conv(network.out_conv, u)[:, 0]


@pytest.mark.parametrize("training", [False, True])
@pytest.mark.parametrize(
    ("settings", "level", "position"),
    [({}, 0.75, 3750), ({"repeats": 2}, 0.5, 2500), ({"conditioning": "discrete"}, 4, 4)],
)
def test_the_network_is_the_papers_figures(settings, level, position, training):
    network = lively(TINY.replace(settings, standardise=False)).network
    rng = np.random.default_rng(1)
    noisy, mel = rng.normal(size=(2, 7 * 24)), rng.normal(size=(2, 7, 20))
    inputs = (tf.constant(x, tf.float32) for x in (noisy, mel, [level, level]))
    made = network(*inputs, training=training).numpy()
    wanted = np.array([figure_3(network, noisy[i], mel[i], position) for i in range(2)])
    np.testing.assert_allclose(made, wanted, atol=1e-3 * wanted.std())


def test_a_bounded_film_scales_by_1_plus_tanh_of_the_plain_ones():
    films = [lively(BARE.replace(bounded=on)).network.films[0] for on in (False, True)]
    films[1].set_weights(films[0].get_weights())
    x = tf.constant(np.random.default_rng(0).normal(size=(1, 1, 9, 4)), tf.float32)
    (plain, shift), (bounded, same_shift) = (film(x, tf.ones([1, 1, 1, 1])) for film in films)
    np.testing.assert_allclose([bounded, same_shift], [1 + np.tanh(plain), shift], atol=1e-6)


@given(length=st.integers(1, 70), dilation=st.sampled_from([1, 2, 3, 8]))
def test_winograd_gives_the_plain_convolution(length, dilation):
    rng, layer = np.random.default_rng(length), Conv(160, 192, dilation=dilation)
    layer.set_weights([rng.normal(size=w.shape) for w in layer.weights])
    x = rng.normal(size=(length, 160)).astype(np.float32)
    with winograd.allowed():
        made = layer(x[None, None]).numpy()[0, 0]
    assert snr_db(conv(layer, x, dilation), made) > 105
    assert not np.array_equal(made, layer(x[None, None]).numpy()[0, 0])


def test_the_encoding_has_the_transformers_frequencies():
    made = sinusoid_encoding(tf.constant([[3.0]]), tf.zeros([1, 8])).numpy()[0]
    angles = np.array([3, 0.3, 0.03, 0.003])
    np.testing.assert_allclose(made, [*np.sin(angles), *np.cos(angles)], atol=1e-6)


@pytest.mark.parametrize(("name", "millions"), [("base", 15.9), ("large", 27.6), ("small", 1.1)])
def test_a_presets_size(name, millions):
    count = Denoiser(preset(name)).count_params()
    assert round(count / 1e6, 1) == millions and count == preset(name).parameters


def test_convs_start_orthogonal_and_the_seed_decides_how():
    kernels = [
        WaveGrad(TINY, seed).network.ublocks[0].convs[1].kernel.numpy() for seed in (0, 0, 1)
    ]
    np.testing.assert_allclose(kernels[0].T @ kernels[0], np.eye(16), atol=1e-5)
    assert np.array_equal(kernels[0], kernels[1]) and not np.allclose(kernels[0], kernels[2])


@given(batch=st.integers(1, 3), frames=st.integers(1, 9))
def test_any_length_gives_a_hop_for_each_frame(model, batch, frames):
    inputs = tf.zeros([batch, frames * 24]), tf.zeros([batch, frames, 20]), tf.ones([batch])
    assert model(inputs).shape == (batch, frames * 24)


@pytest.mark.parametrize("settings", [{}, {"repeats": 2, "upsampling": "linear"}])
def test_the_stated_reach_bounds_the_real_one_closely(settings):
    network = lively(TINY.replace(settings)).network
    noisy = tf.random.stateless_normal([6, 60 * 24], (0, 0))
    middles = 720 + np.arange(6)
    with tf.GradientTape() as tape:
        tape.watch(noisy)
        out = network(noisy, tf.zeros([6, 60, 20]), tf.ones([6]), training=True)
        picked = tf.gather(out, middles, batch_dims=1)
    rows, columns = np.nonzero(tape.gradient(picked, noisy).numpy())
    real, stated = np.abs(columns - middles[rows]).max(), network.config.network.reach
    assert 0.85 * stated <= real <= stated


def test_training_works_where_dilated_convs_have_no_gradient():
    code = """
import tensorflow as tf
from wavegrad_tf.paper import layers
layers._has_avx512 = lambda: True
conv = layers.Conv(1, 1, dilation=2)
conv.set_weights([tf.ones([3, 1]), tf.zeros([1])])
x = tf.ones([1, 1, 6, 1])
with tf.GradientTape() as tape:
    y = conv(x, training=True)
print(tape.gradient(y, conv.kernel).numpy().ravel().tolist())
"""
    result = python("-c", code, env={"TF_ENABLE_ONEDNN_OPTS": "0"})
    assert result.stdout.strip() == "[4.0, 6.0, 4.0]", result.stderr


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="AVX is x86's")
@pytest.mark.parametrize(("avx512", "dilation"), [(True, 2), (False, 1)])
def test_onednn_trains_dilated_convs_only_where_it_is_fast(avx512, dilation):
    code = f"""
import tensorflow as tf
from wavegrad_tf.paper import layers
layers._has_avx512 = lambda: {avx512}
conv = layers.Conv(1, 1, dilation=2)
step = tf.function(lambda x: conv(x, training=True))
graph = step.get_concrete_function(tf.ones([1, 1, 6, 1])).graph
print([op.get_attr("dilations")[2] for op in graph.get_operations() if op.type == "Conv2D"])
"""
    result = python("-c", code, env={"TF_ENABLE_ONEDNN_OPTS": "1", "CUDA_VISIBLE_DEVICES": ""})
    assert result.stdout.strip() == f"[{dilation}]", result.stderr


@pytest.mark.skipif(platform.system() != "Linux", reason="only Linux lists its CPU in a file")
def test_avx512_is_found_where_linux_lists_it():
    assert _has_avx512() == ("avx512bw" in Path("/proc/cpuinfo").read_text().split())


@pytest.mark.parametrize("repeat", [1, 2, 3])
def test_a_bfloat16_bias_gradient_sums_a_long_signal(repeat):
    conv = Conv(4, 4, dtype="mixed_bfloat16")
    with tf.GradientTape() as tape:
        y = conv(tf.ones([8, 1, 4096, 4]), repeat=repeat, training=True)
    np.testing.assert_allclose(tape.gradient(y, conv.bias), 8 * 4096 * repeat, rtol=0.01)
