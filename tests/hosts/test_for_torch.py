"""`for_torch` by itself, and in transformers and Matcha-TTS."""

import copy
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
from helpers import READY, ROOT, needs, python, snr_db

from wavegrad_tf import InputError, InputWarning, Vocoder

torch = needs("torch")
pytestmark = pytest.mark.filterwarnings("error::wavegrad_tf.InputWarning")

HOP = 256
MEL = np.load(ROOT / "examples" / "mel.npy")[:80]  # Square, so that no shape shows the layout.
FRAMES_FIRST, BANDS_FIRST = torch.tensor(MEL[None]), torch.tensor(MEL.T[None])


@pytest.fixture(scope="module")
def ready():
    return Vocoder.load(READY, threads=1)


def same(ready, mel, audio):
    """Whether `audio` is the vocoder's own for this one mel, and then silence."""
    wanted, audio = ready(mel, layout="frames-first"), np.asarray(audio)
    return snr_db(np.pad(wanted, (0, len(audio) - len(wanted))), audio) > 80


def test_each_kind_has_its_hosts_layout(ready):
    hifigan, vocos, other = map(ready.for_torch, ("hifigan", "vocos", "transformers"))
    for audio, axes in (
        (hifigan(BANDS_FIRST), (1, 1)),
        (hifigan(BANDS_FIRST[0]), (1,)),
        (vocos.decode(BANDS_FIRST), (1,)),
        (other(FRAMES_FIRST), (1,)),
        (other(FRAMES_FIRST[0]), ()),
    ):
        assert audio.shape == (*axes, 80 * HOP) and same(ready, MEL, audio.flatten())
    assert hifigan(BANDS_FIRST[..., :0]).shape == (1, 1, 0)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float64])
def test_any_precision_with_a_gradient_gives_float32(ready, dtype):
    mel = FRAMES_FIRST[0].to(dtype).requires_grad_()
    with torch.autocast("cpu"):
        audio = ready.for_torch("transformers").to(dtype)(mel)
    assert audio.dtype == torch.float32 and same(ready, mel.detach().float().numpy(), audio)


def test_what_hosts_do_to_a_module_is_harmless(ready):
    module = copy.deepcopy(ready.for_torch("hifigan")).half().to("meta").train().eval()
    module.remove_weight_norm()
    first = next(module.parameters())
    assert (first.device.type, first.dtype) == (module.device.type, module.dtype)
    assert (first.device.type, first.dtype, first.numel()) == ("meta", torch.float16, 0)
    with ThreadPoolExecutor() as pool:  # As F5-TTS speaks its sentences.
        assert all(same(ready, MEL, audio[0, 0]) for audio in pool.map(module, [BANDS_FIRST] * 3))


def test_it_runs_inside_a_compiled_host(ready):
    module = ready.for_torch("hifigan")
    host = torch.compile(lambda mel: module(mel / 2)[0, 0], backend="eager")
    assert same(ready, MEL, host(2 * BANDS_FIRST))


@pytest.mark.parametrize("filler", [0, -4, -np.inf])
def test_a_batchs_padding_is_silent_without_a_warning(ready, filler):
    batch = FRAMES_FIRST.repeat(3, 1, 1)
    batch[1, 33:], batch[2] = filler, filler
    audio = ready.for_torch("transformers")(batch)
    assert same(ready, MEL, audio[0]) and same(ready, MEL[:33], audio[1]) and not audio[2].any()


def test_with_lengths_the_padding_may_hold_anything(ready):
    batch = BANDS_FIRST.repeat(2, 1, 1)
    batch[1, :, 60:] = np.nan
    audio = ready.for_torch("vocos").decode(batch, torch.tensor([33, 60]))
    assert same(ready, MEL[:33], audio[0]) and same(ready, MEL[:60], audio[1])


def test_a_final_hiss_or_a_sudden_end_is_not_taken_for_padding(ready):
    hiss = ready.mel(np.random.default_rng(0).normal(0, 0.01, 40 * HOP), 22_050)[:40]
    batch = np.stack([MEL, np.r_[MEL[:40], hiss], np.r_[MEL[:79], hiss[:1]]])
    audio = ready.for_torch("transformers")(torch.tensor(batch))
    assert all(same(ready, *pair) for pair in zip(batch, audio, strict=True))


def test_a_wrong_mel_is_still_spoken_with_its_warning(ready):
    noise = torch.tensor(np.random.default_rng(0).normal(0, 1, (1, 80, 40)))
    with pytest.warns(InputWarning, match="normalised"):
        assert ready.for_torch("hifigan")(noise)[..., -HOP:].any()


def test_audio_at_full_scale_survives_hifigans_cast_to_16_bits(vocoder, mel):
    assert vocoder(mel).max() == 1  # The paper's network is only clipped.
    audio = vocoder.for_torch("hifigan")(torch.tensor(mel.T[None])).numpy() * 32768
    assert audio.max() == 32_767 and np.abs(audio.astype(np.int16) - audio).max() < 1


def test_sampling_settings_reach_the_model(vocoder, mel):
    audio = vocoder.for_torch("transformers", seed=5)(torch.tensor(mel))
    assert snr_db(vocoder(mel, seed=5), audio.numpy()) > 60 > snr_db(vocoder(mel), audio.numpy())


@pytest.mark.filterwarnings("ignore:`torch.jit.trace")
def test_misuse_is_refused_with_its_cause(ready):
    module = ready.for_torch("hifigan")
    for call, cause in (
        (lambda: ready.for_torch("hifi-gan"), "did you mean hifigan"),
        (lambda: ready.for_torch("vocos", iteration=2), "did you mean iterations"),
        (lambda: ready.for_torch("vocos")(torch.zeros(1, 999)), "give the mel to `decode`"),
        (lambda: module(FRAMES_FIRST[:, :50]), r"\[batch, 80, frames\] .* not \[1, 50, 80\]"),
        (lambda: module(MEL), "a tensor of floats, not .*ndarray"),
        (lambda: module(BANDS_FIRST.long()), "a tensor of floats, not torch.int64"),
        (lambda: module(BANDS_FIRST * np.nan), "NaN"),
        (lambda: module(BANDS_FIRST, [81]), "from 0 to 80 frames"),
        (lambda: module(BANDS_FIRST, [9, 9]), "each of 1 mels"),
        (lambda: torch.jit.trace(module, BANDS_FIRST), "export onnx"),
    ):
        with pytest.raises(InputError, match=cause):
            call()


def test_nothing_else_imports_pytorch():
    code = f"import sys, wavegrad_tf; wavegrad_tf.Vocoder.load({str(READY)!r})"
    assert python("-c", f"{code}; print('torch' in sys.modules)").stdout == "False\n"


def speaking(model):
    """Whatever its random weights make, the model's mel is then near one of speech."""
    postnet = model.speech_decoder_postnet
    with torch.no_grad():
        postnet.feat_out.weight *= 0.1
        postnet.feat_out.bias.view(-1, 80)[:] = torch.tensor(MEL.mean(axis=0))
        postnet.layers[-1].conv.weight.zero_()
    return model.eval()


def pipeline(model, vocoder):
    ids = {"<unk>": 0, "hello": 4, "there": 5}
    tokenizers, transformers = needs("tokenizers"), needs("transformers")
    words = tokenizers.Tokenizer(tokenizers.models.WordLevel(ids, "<unk>"))
    words.pre_tokenizer = tokenizers.pre_tokenizers.Whitespace()
    tokenizer = transformers.PreTrainedTokenizerFast(tokenizer_object=words)
    return transformers.pipeline("text-to-speech", model, tokenizer=tokenizer, vocoder=vocoder)


@pytest.fixture
def speecht5():
    transformers = needs("transformers")
    sizes = {"layers": 1, "attention_heads": 1, "ffn_dim": 8}
    sizes = {f"{part}_{name}": n for name, n in sizes.items() for part in ("encoder", "decoder")}
    config = transformers.SpeechT5Config(hidden_size=8, speaker_embedding_dim=4, **sizes)
    torch.manual_seed(0)
    return speaking(transformers.SpeechT5ForTextToSpeech(config))


def heard(module):
    """The list of the mels that a host gives to `module`."""
    mels = []
    module.register_forward_pre_hook(lambda _, given: mels.append(given[0].detach().numpy()))
    return mels


def test_speecht5_in_a_pipeline(ready, speecht5):
    module = ready.for_torch("transformers")
    mels, settings = heard(module), {"speaker_embeddings": torch.ones(1, 4), "minlenratio": 15}
    speech = pipeline(speecht5, module)("hello there", forward_params=settings)
    assert speech["sampling_rate"] == 22_050 and same(ready, mels[0], speech["audio"])


def test_speecht5_in_a_batch_whose_items_end_apart(ready, speecht5):
    stops = iter(
        torch.tensor([[[9.0 * (step >= end) - 5] * 2 for end in (9, 20)] for step in range(21)])
    )
    speecht5.speech_decoder_postnet.prob_out.register_forward_hook(lambda *_: next(stops))
    module = ready.for_torch("transformers")
    mels, ids = heard(module), torch.full((2, 5), 4)
    audio, samples = speecht5.generate_speech(
        ids, torch.ones(2, 4), vocoder=module, return_output_lengths=True
    )
    assert samples == [20 * HOP, 42 * HOP]
    assert same(ready, mels[0][0, :20], audio[0]) and same(ready, mels[0][1], audio[1])


def test_fastspeech2_conformer_in_a_pipeline_and_with_its_vocoder_replaced(ready):
    transformers = needs("transformers")
    sizes = {"layers": 1, "linear_units": 8}
    sizes = {f"{part}_{name}": n for name, n in sizes.items() for part in ("encoder", "decoder")}
    config = transformers.FastSpeech2ConformerWithHifiGanConfig(
        model_config={"hidden_size": 8, **sizes}, vocoder_config={"upsample_initial_channel": 16}
    )
    torch.manual_seed(0)
    both = transformers.FastSpeech2ConformerWithHifiGan(config).eval()
    torch.nn.init.constant_(speaking(both.model).duration_predictor.linear.bias, 3)
    both.vocoder = ready.for_torch("transformers")
    made = both(torch.tensor([[4, 5]]), return_dict=True)
    mel = made.spectrogram[0].detach().numpy()
    assert same(ready, mel, made.waveform[0])
    assert same(ready, mel, pipeline(both.model, both.vocoder)("hello there")["audio"])


def test_matcha_with_its_denoiser_and_a_batch_padded_with_noise(ready, monkeypatch):

    for name in ("matcha.models.matcha_tts", "matcha.text", "matcha.utils.utils"):
        monkeypatch.setitem(sys.modules, name, mock.Mock(unsafe=True))  # It imports an `assert_…`.
    cli = needs("matcha.cli")
    monkeypatch.setattr(cli, "load_hifigan", lambda *_: ready.for_torch("hifigan"))
    module, denoiser = cli.load_vocoder("hifigan_T2_v1", None, "cpu")
    batch = BANDS_FIRST.repeat(2, 1, 1)
    # Its sampler's start at the default temperature, in the statistics of LJ Speech.
    batch[1, :, 45:] = torch.tensor(np.random.default_rng(0).normal(-5.54, 0.667 * 2.12, (80, 35)))
    for used in (None, denoiser):
        audio = cli.to_waveform(batch, module, used)
        assert same(ready, MEL, audio[0]) and same(ready, MEL[:45], audio[1])
