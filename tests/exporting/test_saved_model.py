"""The SavedModel, in Python."""

import io
import json
import shutil

import numpy as np
import pytest
import soundfile
import tensorflow as tf
from helpers import FIXTURES, HARMONIC, PITCHED, ROOT, lively, snr_db, voice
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
def mobile_version(mobile_model, tmp_path_factory):
    return export_saved_model(mobile_model, tmp_path_factory.mktemp("export"))


def test_it_equals_python_for_any_length_and_seed(version, signatures, vocoder, mel):
    loaded = Vocoder.load(version.parent)
    for frames, seed in ((1, 0), (37, 5)):
        assert snr_db(vocoder(mel[:frames], seed=seed), loaded(mel[:frames], seed=seed)) > 80
    assert snr_db(vocoder(mel[None]), signatures["serving_default"](mel=mel[None])["audio"]) > 80
    features = signatures["features"](audio=voice(0.6)[None])["mel"]
    np.testing.assert_allclose(features[0], mel, atol=1e-4)


def test_the_three_improvements_export(mobile_version, mobile_model, mel):
    assert snr_db(Vocoder(mobile_model)(mel), Vocoder.load(mobile_version)(mel)) > 60


def test_it_keeps_its_sampling_and_draws_its_own_noise(version, mel):
    loaded = Vocoder.load(version)
    with pytest.raises(InputError, match="export keeps the sampling"):
        loaded(mel, iterations=25)
    with pytest.raises(InputError, match="draws its own noise"):
        loaded(mel, noise=np.zeros((6, len(mel) * 24)))


def test_a_request_is_the_same_alone_and_in_a_padded_batch(signatures, vocoder, mel):
    padded = np.stack([mel[:50], mel[50:100]])
    padded[0, 20:] = np.nan
    inputs = batched_inputs(padded, [20, 50], [7, 8])
    result, wavs = signatures["batched"](**inputs), signatures["wav"](**inputs)["wav_bytes"].numpy()
    assert list(result["lengths"]) == [480, 1200] and not np.any(result["audio"][0, 480:])
    for i, alone in enumerate([vocoder(mel[:20], seed=7), vocoder(mel[50:100], seed=8)]):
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


def test_versions_count_up_and_hold_their_own_iterations(model, version, tmp_path):
    shutil.copytree(version, tmp_path / "9")
    assert export_saved_model(model, tmp_path, 3) == tmp_path / "10"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["10", "9"]
    assert len(Vocoder.load(tmp_path).schedule()) == 3


def test_each_weight_is_stored_once(model, version):
    shapes = dict(tf.train.list_variables(str(version / "variables" / "variables")))
    del shapes["_CHECKPOINTABLE_OBJECT_GRAPH"]
    assert sum(np.prod(shape) for shape in shapes.values()) == model.count_params()
    kernel = model.network.mel_conv.kernel.numpy()
    assert kernel.tobytes()[:64] not in (version / "saved_model.pb").read_bytes()


def test_the_set_of_ops_is_pinned(version, mobile_version, tmp_path):
    found, others = set(), (lively(PITCHED.replace(restorer=True)), lively(HARMONIC))
    for path in (version, mobile_version, *(export_saved_model(own, tmp_path) for own in others)):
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


def test_the_tensors_keep_their_released_and_documented_names(version, mobile_version, cli):
    def names(path):
        return json.loads(cli("info", path, "--json")[1])["signatures"]

    released, page = names(FIXTURES / "v1" / "saved_model"), (ROOT / "docs/serving.md").read_text()
    now = names(version)
    assert now == names(mobile_version) == {**now, **released}
    printed = cli("info", version)[1]
    tensors = [t for sides in now.values() for own in sides.values() for t in own.values()]
    assert len(tensors) == 18 and all(f"`{t}`" in page and t in printed for t in tensors)
