"""Imports against the real programs, on checkpoints that their own code writes."""

import collections
import json
import os
import shutil
import types

import numpy as np
import pytest
from helpers import needs, peer, shared, snr_db, voice

from wavegrad_tf import InputError, Vocoder, WaveGrad, load_dataset
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.exporting import export_tflite
from wavegrad_tf.importing import import_checkpoint

pytestmark = pytest.mark.slow

torch = needs("torch")

BETAS = np.array([7e-6, 1.4e-4, 2.1e-3, 2.8e-2, 0.35, 0.7])


def stirred(network):
    """Biases start at 0 and weight norm's lengths as the identity, which would hide mistakes."""
    with torch.no_grad():
        for name, parameter in network.named_parameters():
            if name.endswith("bias"):
                parameter.normal_(0, 0.05)
            elif name.endswith("original0"):
                parameter.mul_(torch.empty_like(parameter).uniform_(0.7, 1.1))
    return network


def with_noise(monkeypatch, samples):
    """Makes PyTorch draw these rows, and returns them."""
    noise = np.random.default_rng(0).normal(size=(6, samples)).astype(np.float32)
    rows = (torch.tensor(row) for row in noise)
    monkeypatch.setattr(torch, "randn", lambda *shape, **_: next(rows).reshape(shape))
    monkeypatch.setattr(torch, "randn_like", lambda like: next(rows).reshape(like.shape))
    return noise


@pytest.mark.usefixtures("untraced")
def test_lmnt(tmp_path, monkeypatch, cli):
    params = peer("wavegrad.params").params
    torch.manual_seed(0)
    network = stirred(peer("wavegrad.model").WaveGrad(params))
    optimizer = torch.optim.Adam(network.parameters())
    learner = peer("wavegrad.learner").WaveGradLearner(tmp_path, network, None, optimizer, params)
    learner.save_to_checkpoint()
    assert cli("import", tmp_path / "weights.pt", "-o", tmp_path / "v.keras")[0] == 0
    vocoder, audio = Vocoder.load(tmp_path / "v.keras"), voice(0.12, 22050)
    assert vocoder.sample_rate == 22050 and vocoder.schedule().betas == tuple(params.noise_schedule)

    preprocess = peer("wavegrad.preprocess")
    monkeypatch.setattr(preprocess.T, "load", lambda _: (torch.tensor(audio)[None], 22050))
    preprocess.transform(tmp_path / "clip")
    mel = np.load(tmp_path / "clip.spec.npy")
    np.testing.assert_allclose(vocoder.mel(audio, 22050), mel.T, atol=1e-4)

    noise = with_noise(monkeypatch, mel.shape[1] * 300)
    predict = peer("wavegrad.inference").predict
    wanted, _ = predict(
        torch.tensor(mel), str(tmp_path), {"noise_schedule": BETAS}, torch.device("cpu")
    )
    assert snr_db(wanted[0].numpy(), vocoder(mel, schedule=BETAS, noise=noise)) > 60

    overridden = import_checkpoint(tmp_path / "weights.pt", "wavegrad", {"fmin_hz": 30}).config.mel
    assert (overridden.sample_rate, overridden.scale, overridden.fmin_hz) == (24000, "slaney", 30)


@pytest.fixture(scope="module")
def coqui():
    return types.SimpleNamespace(
        Processor=peer("TTS.utils.audio").AudioProcessor,
        Config=peer("TTS.vocoder.configs").WavegradConfig,
        Model=peer("TTS.vocoder.models.wavegrad").Wavegrad,
    )


def write_coqui(coqui, folder, norm=False, old_keys=False, statistics=False, **audio):
    from trainer.io import save_model

    config = coqui.Config()
    widths = {"x_conv_channels": 24, "y_conv_channels": 8, "use_weight_norm": norm}
    widths |= {"ublock_out_channels": [16, 16, 12, 8, 8], "dblock_out_channels": [8, 8, 12, 16]}
    config.model_params.update(widths)
    config.audio.update(audio)
    if statistics:
        rng = np.random.default_rng(0)
        stats = {"mel_mean": rng.uniform(-60, -40, 80), "mel_std": rng.uniform(15, 25, 80)}
        stats |= {"linear_mean": np.zeros(513), "linear_std": np.ones(513), "audio_config": {}}
        np.save(folder / "scale_stats.npy", stats)
        config.audio.stats_path = str(folder / "scale_stats.npy")
    torch.manual_seed(0)
    network, processor = stirred(coqui.Model(config)), coqui.Processor(config.audio)
    optimizer = torch.optim.Adam(network.parameters())
    scheduler = torch.optim.lr_scheduler.MultiStepLR(optimizer, [5])
    save_model(
        config,
        network,
        folder / "model.pth",
        current_step=1,
        epoch=0,
        optimizer=[optimizer],
        scheduler=[scheduler],
    )
    config.audio.stats_path = (statistics and "/home/someone/scale_stats.npy") or None
    (folder / "config.json").write_text("// As in 2020.\n" + config.to_json())
    if old_keys:
        content = torch.load(folder / "model.pth", weights_only=False)
        renamed = {
            "parametrizations.weight.original0": "weight_g",
            "parametrizations.weight.original1": "weight_v",
        }
        for new, old in renamed.items():
            content["model"] = {k.replace(new, old): v for k, v in content["model"].items()}
        content |= {"model_loss": np.float64(0.1), "milestones": collections.Counter([5])}
        torch.save(content, folder / "model.pth", _use_new_zipfile_serialization=False)
    return network, processor


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"norm": True, "statistics": True},
        {"norm": True, "old_keys": True, "preemphasis": 0.98, "symmetric_norm": False},
        {"signal_norm": False, "log_func": "np.log", "spec_gain": 1, "mel_fmax": 8000.0},
    ],
)
@pytest.mark.usefixtures("untraced")
def test_coqui(coqui, tmp_path, monkeypatch, how):
    network, processor = write_coqui(coqui, tmp_path, **how)
    vocoder = Vocoder(import_checkpoint(tmp_path / "model.pth"))
    audio = np.append(voice(0.2, 22050), np.zeros(2000, np.float32))
    mel = processor.melspectrogram(audio)
    np.testing.assert_allclose(vocoder.mel(audio, 22050), mel.T, atol=2e-3)
    if not how:
        np.testing.assert_allclose(analyse(audio, 22050, CONVENTIONS["coqui"])[0], mel.T, atol=2e-3)

    noise = with_noise(monkeypatch, mel.shape[1] * 256)
    network.compute_noise_level(BETAS)
    wanted = network.inference(torch.tensor(mel)[None])[0, 0].numpy()
    assert snr_db(wanted, vocoder(mel, schedule=BETAS, noise=noise)) > 60
    assert len(vocoder.schedule()) == 50


def test_the_effect_of_restarting_coquis_encoding_in_each_window(coqui, tmp_path):
    write_coqui(coqui, tmp_path)
    vocoder = Vocoder(import_checkpoint(tmp_path / "model.pth"))
    mel = vocoder.mel(voice(3, 22050), 22050)
    streamed = np.concatenate(list(vocoder.stream(mel, schedule=BETAS)))
    # The figure in docs/importing.md.
    assert snr_db(vocoder(mel, schedule=BETAS), streamed) == pytest.approx(50, abs=2)


def test_coquis_statistics_must_be_there_and_cannot_run_code(coqui, tmp_path):
    write_coqui(coqui, tmp_path, statistics=True)
    np.save(tmp_path / "scale_stats.npy", {"mel_mean": Payload(tmp_path / "proof")})
    with pytest.raises(InputError, match="mkdir, which is not plain data"):
        import_checkpoint(tmp_path / "model.pth")
    assert not (tmp_path / "proof").exists()
    (tmp_path / "scale_stats.npy").unlink()
    with pytest.raises(InputError, match=r"put scale_stats\.npy in"):
        import_checkpoint(tmp_path / "model.pth")


class Payload:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_a_checkpoint_cannot_run_code(tmp_path):
    torch.save({"model": Payload(tmp_path / "proof")}, tmp_path / "bad.pt")
    with pytest.raises(InputError, match="could run code"):
        import_checkpoint(tmp_path / "bad.pt")
    assert not (tmp_path / "proof").exists()


@pytest.mark.usefixtures("untraced")
def test_ivanvovk_vocodes_streams_exports_and_fine_tunes(corpus, tmp_path):
    folder = shared("checkpoints/ivanvovk")
    model, wanted = (
        import_checkpoint(folder / "checkpoint_120.pt"),
        np.load(folder / "expected.npz"),
    )
    inputs = [np.float32(x)[None] for x in (wanted["noisy"], wanted["mel"].T, wanted["level"])]
    assert snr_db(wanted["epsilon"], model(inputs)[0]) > 60

    betas, vocoder = wanted["betas"], Vocoder(model.for_inference(schedule=wanted["betas"]))
    export_tflite(model.for_inference(schedule=betas), tmp_path / "v.tflite")
    for own in (vocoder, Vocoder.load(tmp_path / "v.tflite")):
        assert snr_db(wanted["audio"], own(wanted["mel"], noise=wanted["noise"])) > 60
    long = np.tile(wanted["mel"].T, (6, 1))
    np.testing.assert_allclose(np.concatenate(list(vocoder.stream(long))), vocoder(long), atol=1e-4)

    tuned = WaveGrad(model.config, initialise=False)
    tuned.adopt(model.denoiser)
    tuned.compile("sgd", run_eagerly=True)
    assert (
        0
        < tuned.fit(load_dataset(corpus, model.config, 2), steps=1, verbose=0).history["loss"][0]
        < 1
    )


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (
            lambda state: state.pop("nn.films.2.shift_conv.conv1d.bias"),
            "missing the tensor nn.films.2",
        ),
        (lambda state: state.update(extra=torch.zeros(1)), "left over: extra"),
        (lambda state: state.clear(), "not a WaveGrad"),
    ],
)
def test_wrong_tensors_are_named(tmp_path, damage, reason):
    folder = shared("checkpoints/ivanvovk")
    content = torch.load(folder / "checkpoint_120.pt")
    damage(content["model"])
    torch.save(content, tmp_path / "c.pt")
    shutil.copy(folder / "config.json", tmp_path)
    with pytest.raises(InputError, match=reason):
        import_checkpoint(tmp_path / "c.pt")


def test_a_missing_config_a_cut_off_file_and_a_misfit_mel_are_named(tmp_path):
    original = shared("checkpoints/ivanvovk") / "checkpoint_120.pt"
    shutil.copyfile(original, tmp_path / "c.pt")
    with pytest.raises(InputError, match=r"config\.json is missing"):
        import_checkpoint(tmp_path / "c.pt")
    (tmp_path / "config.json").write_text(json.dumps({"data_config": {}}))
    with pytest.raises(InputError, match="lacks 'model_config'"):
        import_checkpoint(tmp_path / "c.pt")
    (tmp_path / "c.pt").write_bytes(original.read_bytes()[:500_000])
    with pytest.raises(InputError, match="cut off"):
        import_checkpoint(tmp_path / "c.pt")
    with pytest.raises(InputError, match="the config and the mel make it"):
        import_checkpoint(original, "wavegrad")
