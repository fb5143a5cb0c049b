"""Our training step beside lmnt's, with the same weights, batch, levels and noise."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from helpers import needs, peer, snr_db, voice

from wavegrad_tf import WaveGrad
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.diffusion.noise import batch_noise, batch_uniform
from wavegrad_tf.importing import import_checkpoint
from wavegrad_tf.paper.layers import Conv, Downsample
from wavegrad_tf.training.steps import example_seeds

pytestmark = pytest.mark.slow

torch = needs("torch")


@pytest.fixture
def learner(tmp_path):
    """lmnt's own, on its own blocks, which are only made narrower."""
    blocks, params = peer("wavegrad.model"), peer("wavegrad.params").params
    torch.manual_seed(0)
    network, down, up = blocks.WaveGrad(params), (4, 6, 8, 10, 12), (14, 12, 10, 8, 6, 4)
    dilations = [[1, 2, 1, 2]] * 2 + [[1, 2, 4, 8]] * 3
    dblocks = map(blocks.DBlock, down, down[1:], (2, 2, 3, 5))
    network.downsample = torch.nn.ModuleList([blocks.Conv1d(1, 4, 5, padding=2), *dblocks])
    network.film = torch.nn.ModuleList(map(blocks.FiLM, down, up[:0:-1]))
    network.upsample = torch.nn.ModuleList(
        map(blocks.UBlock, up, up[1:], (5, 5, 3, 2, 2), dilations)
    )
    network.first_conv = blocks.Conv1d(128, 14, 3, padding=1)
    network.last_conv = blocks.Conv1d(4, 1, 3, padding=1)
    optimizer = torch.optim.Adam(network.parameters(), params.learning_rate)
    return peer("wavegrad.learner").WaveGradLearner(tmp_path, network, None, optimizer, params)


def as_ours(tensors, learner, path):
    torch.save({"model": tensors, "params": dict(learner.params)}, path)
    return import_checkpoint(path)


def convs(model):
    return [
        w.numpy() for c in model.network._flatten_layers() if isinstance(c, Conv) for w in c.weights
    ]


def test_the_loss_the_gradients_and_five_adam_steps(learner, tmp_path, monkeypatch):
    source = as_ours(learner.model.state_dict(), learner, tmp_path / "first.pt")
    model = WaveGrad(source.config, initialise=False)
    model.adopt(source.denoiser)
    for layer in model.network._flatten_layers():
        if isinstance(layer, Downsample):  # lmnt's has no weights.
            layer.trainable = False
    model.compile()
    assert isinstance(model.optimizer, keras.optimizers.Adam)

    for step in range(1, 6):
        audio = np.stack([voice(0.1, 24_000, seed=3 * step + i) for i in range(3)])
        mel = np.stack([analyse(clip, 22_050, CONVENTIONS["lmnt"])[0][:8] for clip in audio])
        # Our raw random numbers, from which lmnt works out its own levels.
        seeds = example_seeds(model, tf.range(3, dtype=tf.int64))
        segment, within, *_ = torch.tensor(batch_uniform(seeds).numpy()).T
        noise = torch.tensor(batch_noise(seeds, 2400)(0).numpy())
        monkeypatch.setattr(torch, "randint", lambda *_, s=segment, **__: 1 + (1000 * s).long())
        monkeypatch.setattr(torch, "rand", lambda *_, u=within, **__: 1 - u)
        monkeypatch.setattr(torch, "randn_like", lambda _, noise=noise: noise)
        # Keras adds its epsilon before Adam's bias correction, and PyTorch after it.
        learner.optimizer.param_groups[0]["eps"] = (
            model.optimizer.epsilon / (1 - 0.999**step) ** 0.5
        )
        features = {"audio": torch.tensor(audio), "spectrogram": torch.tensor(mel).transpose(1, 2)}
        wanted = learner.train_step(features).item()
        assert float(model.train_on_batch(mel, audio, return_dict=True)["loss"]) == pytest.approx(
            wanted, rel=1e-4
        )

        if step == 1:  # Adam's first moment is now a tenth of the clipped gradient.
            assert learner.grad_norm > 1
            gradients = {name: p.grad for name, p in learner.model.named_parameters()}
            theirs = as_ours(gradients, learner, tmp_path / "gradients.pt")
            pairs = zip(model.network.weights, theirs.network.weights, strict=True)
            trained = [own for ours, own in pairs if ours.trainable]
            for moment, gradient in zip(model.optimizer._momentums, trained, strict=True):
                assert snr_db(gradient.numpy(), 10 * moment.numpy()) > 50, gradient.path

    last = as_ours(learner.model.state_dict(), learner, tmp_path / "last.pt")
    first, theirs, ours = (
        np.concatenate([w.ravel() for w in convs(m)]) for m in (source, last, model)
    )
    assert snr_db(theirs - first, ours - first) > 50
