"""The harmonic family: its network, its prior and its sampler."""

import contextlib
import runpy
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.signal
import tensorflow as tf
from helpers import BARE, EXAMPLE, FOREIGN, HARMONIC, lively, needs, shared, snr_db, voice
from hypothesis import given
from hypothesis import strategies as st

from wavegrad_tf import InputError, Vocoder, WaveGrad
from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.core.mel.settings import MelConfig
from wavegrad_tf.harmonic.neighbours import Complex, around
from wavegrad_tf.harmonic.prior import Prior
from wavegrad_tf.harmonic.settings import FEATURES
from wavegrad_tf.harmonic.stft import FourHops
from wavegrad_tf.model.presets import preset


@pytest.fixture(scope="module")
def model():
    return lively(HARMONIC)


@pytest.fixture(scope="module")
def vocoder(model):
    return Vocoder(model)


@pytest.fixture(scope="module")
def mel(vocoder):
    return vocoder.mel(voice(0.6), 8000)


def from_pytorch(state):
    """Its bins have their phase at the window's middle, which turns the next bin by half a turn."""
    network = WaveGrad(preset("harmonic"), averaged=False, initialise=False).network

    def put(conv, kernel, bias=0):
        conv.kernel.assign(np.reshape(kernel, conv.kernel.shape))
        conv.bias.assign(np.ravel(bias) + np.zeros(conv.bias.shape))

    for i, tier in enumerate([*network.tiers, network.top]):
        signs = np.array([-1, -1] + [1] * 5 * (not tier.is_wide))
        kernel = state[f"ins.{i}.weight"].T.reshape(-1, FEATURES + 2 + 2 * len(signs), 48)
        put(tier.mel_in, kernel[:, :FEATURES], state[f"ins.{i}.bias"])
        products = [kernel[:, 11 + part :: 2] * signs[:, None] for part in (0, 1)]
        put(tier.signal_in, np.hstack([kernel[:, FEATURES:11], *products]))
        both = np.vstack([state[f"outs.{i}.weight"].T, state[f"outs.{i}.bias"]])
        both = both.reshape(49, -1, 1 + len(signs), 2).swapaxes(2, 3) * [1, *signs]
        put(tier.out, both[:-1], both[-1])
    put(network.describe, state["describe.weight"].T, state["describe.bias"])
    network.places.assign(state["place"][None])
    put(network.level_in, state["level.0.weight"].T, state["level.0.bias"])
    films = (np.roll(np.split(state[f"level.2.{name}"], 6), 1, 0) for name in ("weight", "bias"))
    for film, kernel, bias in zip(network.films, *films, strict=True):
        put(film, kernel.T, bias)
    for i, block in enumerate(network.blocks):
        put(block.conv, state[f"convs.{i}.weight"].transpose(2, 3, 1, 0), state[f"convs.{i}.bias"])
        put(block.gate, state[f"gates.{i}.weight"].T, state[f"gates.{i}.bias"])
        put(block.mix, state[f"mixes.{i}.weight"].T, state[f"mixes.{i}.bias"])
    put(network.across, state["across.weight"].T)
    return network


def test_the_network_equals_one_in_pytorch_with_the_same_weights(monkeypatch):
    torch, folder = needs("torch"), shared("light")
    monkeypatch.setattr(torch.Tensor, "bfloat16", lambda x: x)
    monkeypatch.setattr(torch, "autocast", lambda *_: contextlib.nullcontext())
    theirs = runpy.run_path(str(folder / "model.py"))
    peer, grid = theirs["Net"]().requires_grad_(False), theirs["Grid"]("tacotron2")
    peer.load_state_dict(torch.load(folder / "weights.pt", weights_only=True)[1])
    audio = torch.tensor(recordings.read(EXAMPLE, 22_050)[None, 10_000:20_240])
    prior, level, spread = theirs["Prior"](grid, grid.means(audio)), 0.8, 0.6
    noisy = grid.net(level * audio + spread * prior.noise())
    # At the edges it wraps around or looks across, where ours has zeros.
    noisy[:, [0, -1]] = noisy[..., [0, 1, 190, 191, 192, 512]] = 0
    clean = peer(noisy, prior, *torch.tensor([level, spread]).view(2, 1, 1, 1))
    wanted = ((clean - level * noisy) / (prior.env * spread / 2) * grid.net.sign)[..., :512]

    def ours(x):
        return tf.constant(x[:, :, None, :512].numpy())

    network = from_pytorch({name: own.numpy() for name, own in peer.state_dict().items()})
    sizes = np.repeat([2, 8, 32], [32, 16, 10])
    descriptors = grid.descriptors.numpy()[np.repeat(np.cumsum(sizes) - sizes // 2, sizes)].T
    features = tf.concat(list(map(ours, prior.features.unbind(-1))), axis=2)
    told = SimpleNamespace(bins=512, features=lambda: features, descriptors=lambda: descriptors)
    white = noisy * grid.net.sign / torch.maximum(prior.env, noisy.abs() / 6)
    misfit = (grid.gain(theirs["mag"](noisy), prior.target, grid.net) + 1e-4).log() / spread
    z, turn = Complex(ours(white.real), ours(white.imag)), prior.harmonic[..., :192]
    drift = Complex(ours(turn.real), ours(turn.imag))
    hidden = network.condition(told) + network.encode(z, ours(white.abs()), ours(misfit), drift)
    hidden = network.trunk(hidden, tf.fill([1] * 4, level), tf.fill([1] * 4, spread), False)
    made = network.decode(hidden, z, drift)
    assert snr_db(np.stack([wanted.real, wanted.imag], axis=2), made) > 70


@given(st.floats(0, 7), st.booleans())
def test_turning_all_phases_turns_the_output_of_the_low_bins_and_of_all(model, mel, angle, is_low):
    prior = Prior(tf.constant(mel[None, :12]), model.config)
    bins = model.config.network.low_bins if is_low else prior.bins
    spectrum = np.random.default_rng(0).normal(size=(1, 9, bins, 2)) @ [1, 1j]
    velocity = model.network.given(prior)

    def v(z):
        made = velocity(tf.constant(np.stack([z.real, z.imag], 2), tf.float32), tf.fill([1], 0.7))
        return made.numpy()[:, :, 0] + 1j * made.numpy()[:, :, 1]

    turn = np.exp(1j * angle)
    np.testing.assert_allclose(v(spectrum * turn), v(spectrum) * turn, atol=1e-4)


@given(hop=st.integers(16, 300), bins=st.integers(20, 33))
def test_one_convolution_is_the_way_to_a_signal_and_back(hop, bins):
    spectrum = np.random.default_rng(hop).normal(size=(16, bins, 2)) @ [1, 1j]
    window = scipy.signal.get_window("hann", 4 * hop)
    signal = np.zeros(19 * hop)
    for i, frame in enumerate(np.fft.irfft(spectrum, 4 * hop) * window / 1.5):
        signal[i * hop :][: 4 * hop] += frame
    wanted = np.fft.rfft(np.lib.stride_tricks.sliding_window_view(signal, 4 * hop)[::hop] * window)
    given = tf.constant(np.stack([spectrum.real, spectrum.imag], 1)[None], tf.float32)
    made = FourHops(MelConfig(8000, 4 * hop, 4 * hop, hop, 4)).consistent(given)[0, ..., 4:-4]
    assert snr_db(np.stack([wanted.real, wanted.imag], 1)[..., 4 : bins - 4], made) > 45


def test_a_steady_tones_neighbours_in_time_are_in_phase_with_it():
    bins = 10.3
    tone = np.cos(2 * np.pi * bins * np.arange(512) / 64)
    z = np.fft.rfft(np.lib.stride_tricks.sliding_window_view(tone, 64)[::16] * np.hanning(65)[:-1])
    drift = np.exp(0.5j * np.pi * (bins - np.arange(33)))
    pairs = ([tf.constant(p, tf.float32) for p in (x.real, x.imag)] for x in (z, drift))
    spectrum, turn = (Complex(*(tf.reshape(p, [1, -1, 1, 33]) for p in own)) for own in pairs)
    along = around(spectrum, turn)[-1]
    made = (along.real.numpy() + 1j * along.imaginary.numpy())[0, 1:-1, 0, 9:13]
    np.testing.assert_allclose(made, z[1:-1, 9:13], atol=0.01)


@pytest.mark.parametrize("name", ["tacotron2", "wavegrad", "lmnt"])
def test_the_noise_has_the_mel_and_a_comb_at_its_pitch(name):
    config, rng = CONVENTIONS[name], np.random.default_rng(0)
    rate = config.sample_rate
    audio = sum(np.sin(2 * np.pi * 200 * k * np.arange(rate) / rate) / k for k in range(1, 12)) / 9
    mel = analyse(audio, rate, config)[0]
    white = tf.constant(rng.normal(size=(1, len(mel) * config.hop)), tf.float32)
    prior = Prior(tf.constant(mel[None]), preset("harmonic").for_mel(config))
    noise = prior.stft.inverse(prior.white(white) * prior.envelope).numpy()[0, 2000:-2000]
    assert abs(20 * np.log10(noise.std() / audio.std())) < 3
    hz, power = scipy.signal.welch(noise, rate, nperseg=2048)
    teeth, gaps = (np.interp(np.arange(1, 6) * 200 + more, hz, power) for more in (0, 100))
    assert np.all(teeth > 10 * gaps)


def test_the_seed_the_iterations_and_the_consistency_each_matter(vocoder, mel):
    usual = vocoder(mel)
    np.testing.assert_array_equal(usual, vocoder(mel, 2, seed=0, consistency=2))
    for other in (vocoder(mel, seed=1), vocoder(mel, 5), vocoder(mel, consistency=0)):
        assert snr_db(usual, other) < 20


def test_steps_gives_the_audio_after_each_iteration(vocoder, mel):
    steps = vocoder.steps(mel.T, 4, seed=3)
    assert steps.shape == (4, len(mel) * 24) and len({row.tobytes() for row in steps}) == 4
    np.testing.assert_allclose(steps[-1], vocoder(mel, 4, seed=3), atol=1e-5)


@pytest.mark.usefixtures("untraced")
def test_in_a_graph_with_lengths_under_xla_and_on_another_mel(model):
    model = model.for_mel(FOREIGN)
    vocoder = Vocoder(model)
    mels = np.stack([vocoder.mel(voice(0.3, seed=i), 8000)[:45] for i in (0, 1)])
    short, whole = vocoder(mels, lengths=[20, 45])
    assert snr_db(whole, model.predict(mels, verbose=0)[1]) > 60
    mels[0, 20:] = np.nan
    made = tf.function(model, autograph=False)(mels, lengths=np.int32([20, 45]))
    assert snr_db(short, made[0, :640]) > 60 and snr_db(whole, made[1]) > 60
    assert not np.any(made[0, 640:])
    assert snr_db(whole, tf.function(model, jit_compile=True, autograph=False)(mels[1:])[0]) > 40


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"clamp": "state"}, "unknown setting of the harmonic family 'clamp'"),
        ({"mel": MelConfig(8000, 64, 64, 48, 8)}, "at least two hops"),
        ({"patches": [[2]]}, "patches cannot be"),
    ],
)
def test_what_it_cannot_use_is_refused(settings, reason):
    with pytest.raises(InputError, match=reason):
        HARMONIC.replace(settings)


def test_the_papers_family_takes_neither_a_consistency_nor_its_weights(model, mel):
    paper = lively(BARE)
    with pytest.raises(InputError, match="paper family 'consistency'"):
        Vocoder(paper)(mel, consistency=3)
    with pytest.raises(InputError, match="family is harmonic, not paper"):
        paper.adopt(model.denoiser)
