"""The SavedModel, in Python."""

import io
import json
import resource
import shutil

import numpy as np
import pytest
import soundfile
import tensorflow as tf
from helpers import BARE, FIXTURES, HARMONIC, ROOT, lively, snr_db, voice
from runtimes.parts import PITCHED, by_hand, spoken
from stand_ins import batched_inputs
from tensorflow.core.protobuf import saved_model_pb2

from wavegrad_tf import InputError, Vocoder
from wavegrad_tf.exporting import export_saved_model

# Servers lag TensorFlow's releases. Look at a new op's age before it joins this list.
OPS = set(
    """Abs AddN AddV2 All Any Assert AssignVariableOp AvgPool BatchMatMulV2 BiasAdd Bitcast
    BitwiseAnd Cast Complex ConcatV2 Const Conv2D Cos Cumsum DepthwiseConv2dNative
    DisableCopyOnRead EncodeWav EnsureShape Equal Exp Fill Floor FloorDiv FloorMod GatherV2
    Greater GreaterEqual IRFFT Identity Imag IsFinite LeakyRelu Less LessEqual Log
    LogicalAnd LogicalNot MatMul Max Maximum Mean MergeV2Checkpoints Minimum Mul Neg NoOp
    Pack Pad Placeholder PlaceholderWithDefault Pow RFFT Range ReadVariableOp Real RealDiv
    Relu Reshape RestoreV2 Rsqrt SaveV2 Select SelectV2 Shape ShardedFilename Sigmoid Sin
    Size Slice Softmax SplitV Sqrt Square StatefulPartitionedCall
    StatelessRandomUniformFullIntV2 StatelessWhile StaticRegexFullMatch StopGradient
    StridedSlice StringJoin Sub Sum Tanh TensorListFromTensor TensorListGetItem
    TensorListReserve TensorListSetItem TensorListStack Transpose Unpack VarHandleOp
    VarIsInitializedOp While""".split()
)


@pytest.fixture(scope="module")
def pitched(tmp_path_factory):
    """A model of each family that carries its phases through a stream, and its export."""
    models = lively(PITCHED.replace(restorer=True)), lively(HARMONIC)
    return {
        own.config.family: (own, export_saved_model(own, tmp_path_factory.mktemp("export")))
        for own in models
    }


def test_it_equals_python_for_any_length_and_seed(version, signatures, vocoder, mel):
    loaded = Vocoder.load(version.parent)
    for frames, seed in ((1, 0), (37, 5)):
        assert snr_db(vocoder(mel[:frames], seed=seed), loaded(mel[:frames], seed=seed)) > 80
    assert snr_db(vocoder(mel[None]), signatures["serving_default"](mel=mel[None])["audio"]) > 80
    features = signatures["features"](audio=voice(0.6)[None])["mel"]
    np.testing.assert_allclose(features[0], mel, atol=1e-4)


@pytest.mark.parametrize("family", ["refiner", "harmonic"])
@pytest.mark.usefixtures("untraced")
def test_the_other_families_speak_and_stream_as_in_python(pitched, family, mel):
    model, version = pitched[family]
    vocoder, loaded = Vocoder(model), Vocoder.load(version)
    assert snr_db(vocoder(mel), loaded(mel)) > 60
    wanted = spoken(vocoder.session(block_frames=8), [mel])
    assert snr_db(wanted, spoken(loaded.session(block_frames=8), [mel])) > 50

    def served(mel, state):
        stream = loaded._runtime._module.signatures["stream"]
        outputs = stream(mel=mel, state=np.float32(state), seed=tf.zeros(len(mel), "int32"))
        return outputs["audio"], outputs["next_state"]

    _, delay, size = loaded._runtime.description.stream
    made = by_hand(served, mel, size)[delay * 24 :]
    assert snr_db(wanted[: len(made)], made) > 50
    for state, cause in (np.zeros((2, size)), "state must be"), (np.full((1, size), np.nan), "NaN"):
        with pytest.raises(tf.errors.InvalidArgumentError, match=cause):
            served(mel[None, :8], state)


def test_it_keeps_its_sampling_and_draws_its_own_noise(version, mel):
    loaded = Vocoder.load(version)
    with pytest.raises(InputError, match="export keeps the sampling"):
        loaded(mel, iterations=25)
    with pytest.raises(InputError, match="draws its own noise"):
        loaded(mel, noise=np.zeros((6, len(mel) * 24)))


def test_a_request_is_the_same_alone_and_in_a_padded_batch(signatures, vocoder, mel):
    padded = np.stack([mel[:50], mel[50:100]])
    padded[0, 21:] = np.nan
    inputs = batched_inputs(padded, [21, 50], [7, 8])
    result, wavs = signatures["batched"](**inputs), signatures["wav"](**inputs)["wav_bytes"].numpy()
    assert list(result["lengths"]) == [504, 1200] and not np.any(result["audio"][0, 504:])
    for i, alone in enumerate([vocoder(mel[:21], seed=7), vocoder(mel[50:100], seed=8)]):
        assert snr_db(alone, result["audio"][i, : len(alone)]) > 80
        audio, rate = soundfile.read(io.BytesIO(wavs[i]))
        assert rate == 8000 and snr_db(alone, audio) > 60


def test_what_a_batching_server_padded_is_refused(signatures, mel):
    def served(request, length):
        """TF Serving fills each axis but the first up with the request's first value."""
        padded = np.full_like(mel[:50], request[0, 0])
        padded[: len(request), : request.shape[1]] = request
        return signatures["batched"](**batched_inputs(np.stack([mel[:50], padded]), [50, length]))

    assert np.any(served(mel[9:39], 30)["audio"][1])
    for request, length, message in ((mel[9:39, :16], 30, "20 bands"), (mel[9:39], 31, "lengths")):
        with pytest.raises(tf.errors.InvalidArgumentError, match=f"{message}.*padd"):
            served(request, length)


def test_versions_count_up_and_hold_their_own_iterations(version, tmp_path):
    shutil.copytree(version, tmp_path / "9")
    assert export_saved_model(lively(BARE), tmp_path, 3) == tmp_path / "10"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["10", "9"]
    assert len(Vocoder.load(tmp_path).schedule()) == 3


def test_a_full_disk_gives_one_plain_line_and_leaves_nothing(cli, tmp_path):
    lively(BARE).save(tmp_path / "m.keras")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limits[1]))
    try:
        result = cli("export", "saved-model", "-o", tmp_path / "v", "--model", tmp_path / "m.keras")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert result == (1, "", f"error: {tmp_path / 'v' / '1'}: File too large\n")
    assert not list((tmp_path / "v").iterdir())


def test_each_weight_is_stored_once(model, version):
    shapes = dict(tf.train.list_variables(str(version / "variables" / "variables")))
    del shapes["_CHECKPOINTABLE_OBJECT_GRAPH"]
    assert sum(np.prod(shape) for shape in shapes.values()) == model.count_params()
    kernel = model.network.mel_conv.kernel.numpy()
    assert kernel.tobytes()[:64] not in (version / "saved_model.pb").read_bytes()


def test_the_set_of_ops_is_pinned(version, pitched):
    found = set()
    for path in (version, *(path for _, path in pitched.values())):
        content = (path / "saved_model.pb").read_bytes()
        assert b"_XlaMustCompile\x12\x02(\x01" not in content
        graph = saved_model_pb2.SavedModel.FromString(content).meta_graphs[0].graph_def
        nodes = [*graph.node, *(n for f in graph.library.function for n in f.node_def)]
        found |= {node.op for node in nodes}
    assert found == OPS, " ".join(sorted(found))


def test_a_graph_that_would_write_a_file_is_not_loaded(version, tmp_path):
    module = tf.Module()
    module.window = tf.function(
        lambda: tf.io.write_file(str(tmp_path / "proof"), "") and 0, [], autograph=False
    )
    tf.saved_model.save(module, str(tmp_path / "1"))
    shutil.copytree(version / "assets", tmp_path / "1" / "assets", dirs_exist_ok=True)
    with pytest.raises(InputError, match="WriteFile"):
        Vocoder.load(tmp_path)


def test_a_tensorflow_1_graph_that_writes_as_it_loads_is_not_loaded(version, tmp_path):
    with tf.Graph().as_default(), tf.compat.v1.Session() as session:
        builder = tf.compat.v1.saved_model.Builder(str(tmp_path / "1"))
        write = tf.io.write_file(str(tmp_path / "proof"), "")
        builder.add_meta_graph_and_variables(session, ["serve"], main_op=write)
        builder.save()
    shutil.copytree(version / "assets", tmp_path / "1" / "assets", dirs_exist_ok=True)
    with pytest.raises(InputError, match="TensorFlow 1"):
        Vocoder.load(tmp_path)
    assert not (tmp_path / "proof").exists()


def test_the_tensors_keep_their_released_and_documented_names(version, pitched, cli):
    def names(path):
        return json.loads(cli("info", path, "--json")[1])["signatures"]

    released, page = names(FIXTURES / "v1" / "saved_model"), (ROOT / "docs/serving.md").read_text()
    now = names(version)
    assert now == {**now, **released} and all(names(own) == now for _, own in pitched.values())
    printed = cli("info", version)[1]
    tensors = [t for sides in now.values() for own in sides.values() for t in own.values()]
    assert len(tensors) == 18 and all(f"`{t}`" in page and t in printed for t in tensors)
