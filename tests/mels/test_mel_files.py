"""Mels as other programs really save them, written here by those programs."""

import io
import os
import pickle
import sys
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import soundfile
from helpers import EXAMPLE, TINY, needs, python, shared, snr_db
from hypothesis import given
from hypothesis import strategies as st

from wavegrad_tf import InputError, InputWarning
from wavegrad_tf.core import piping
from wavegrad_tf.core.files import pytorch
from wavegrad_tf.core.files.arrays import format_of
from wavegrad_tf.core.mel.reading import find_mels, is_mel_file, read_mel, without_tables

MEL = TINY.mel


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def torch():
    return needs("torch")


@pytest.fixture(scope="module")
def kaldiio():
    return needs("kaldiio")


@pytest.mark.parametrize("zipped", [True, False])
@pytest.mark.parametrize("dtype", ["float16", "bfloat16", "float32", "float64"])
def test_a_tensor_from_a_gpu(torch, mel, monkeypatch, zipped, dtype):
    tensor = torch.tensor(mel).to(getattr(torch, dtype)).T[None, :, 3:-2].requires_grad_()
    monkeypatch.setattr(torch.serialization, "location_tag", lambda _: "cuda:0")
    torch.save(tensor, "m.mel", _use_new_zipfile_serialization=zipped)
    with open("m.mel", "rb") as file:
        assert b"cuda:0" in file.read()
    np.testing.assert_array_equal(read_mel("m.mel", MEL), tensor.detach().float()[0].T)


@given(order=st.permutations(range(3)), cuts=st.lists(st.integers(1, 3), min_size=3, max_size=3))
def test_any_view_of_a_storage(torch, tmp_path, order, cuts):
    whole = torch.arange(210.0).reshape(5, 6, 7)
    view = whole.permute(order)[tuple(slice(cut, None, cut) for cut in cuts)]
    torch.save({"a": [view, torch.nn.Parameter(whole)], "n": torch.tensor(3)}, "v.pt")
    loaded = pytorch.load(tmp_path / "v.pt")
    assert np.array_equal(loaded["a"][0], view) and np.array_equal(loaded["a"][1], whole)
    assert loaded["n"] == 3


def test_an_array_that_went_through_torch_save(torch, mel):
    torch.save({"mel": mel.T, "text": "hi"}, "m.pt")
    np.testing.assert_array_equal(read_mel("m.pt", MEL), mel)


def test_real_files_are_read_as_pytorch_does_but_without_it(torch):
    paths = sorted(shared("mels/smooth").glob("*.pt"))
    code = f"""
import sys, numpy
from wavegrad_tf.core.mel.reading import read_mel
from wavegrad_tf.core.mel.conventions import CONVENTIONS
numpy.savez("read", *[read_mel(p, CONVENTIONS["tacotron2"]) for p in {list(map(str, paths))}])
assert not {{"torch", "tensorflow"}} & set(sys.modules)
"""
    assert python("-c", code).returncode == 0 and len(paths) == 2
    for path, made in zip(paths, np.load("read.npz").values(), strict=True):
        assert np.array_equal(made, torch.load(path, map_location="cpu").detach().float()[0].T)


class Payload:
    def __reduce__(self):
        return os.mkdir, ("proof",)


def test_no_file_runs_code_or_opens_another(torch, mel, tmp_path):
    torch.save(Payload(), "new.pt")
    torch.save(Payload(), "old.pt", _use_new_zipfile_serialization=False)
    (tmp_path / "bare.pt").write_bytes(pickle.dumps(Payload()))
    (tmp_path / "pickled.ark").write_bytes(b"key PKL" + pickle.dumps(Payload()))
    (tmp_path / "piped.scp").write_text("key mkdir proof |\n")
    np.savez("objects.npz", mel=np.array([Payload()]))
    mel.tofile("raw")
    with h5py.File("other.h5", "w") as other, h5py.File("linked.h5", "w") as file:
        other["mel"], file["link"] = mel, h5py.ExternalLink("other.h5", "mel")
        file.create_dataset("outside", mel.shape, "f4", external="raw")
    reasons = {"new.pt": "could run code", "old.pt": "could run code", "bare.pt": "none of"}
    reasons |= {"piped.scp": "never run", "objects.npz": "never loaded", "linked.h5": "no arrays"}
    for name, reason in {**reasons, "pickled.ark": "no whole matrix"}.items():
        with pytest.raises(InputError, match=f"{name}.*({reason})"):
            read_mel(name, MEL)
    assert not (tmp_path / "proof").exists()


def test_a_tensor_cannot_reach_beyond_its_storage(torch, tmp_path):
    torch.save(torch.zeros(7, 20), "m.pt")
    with zipfile.ZipFile("m.pt") as old, zipfile.ZipFile("wide.pt", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"K\x07K\x14", b"K\x70K\x14"))
    with pytest.raises(InputError, match="damaged"):
        read_mel("wide.pt", MEL)


@pytest.mark.parametrize(
    "how", [{}, {"text": True}, *({"compression_method": method} for method in (2, 3, 5))]
)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_kaldis_archives_and_tables(kaldiio, mel, tmp_path, how, dtype):
    (tmp_path / "dump").mkdir()
    mels = {"utt-a": mel[:30].astype(dtype), "b": mel[30:].astype(dtype)}
    kaldiio.save_ark("dump/feats.ark", mels, "dump/feats.scp", **how)
    wanted = dict(kaldiio.load_ark("dump/feats.ark"))
    for name in ("dump/feats.ark", "dump/feats.scp"):
        found = find_mels(name, MEL)
        assert [own.stem for own in found] == list(wanted)
        for own in found:
            np.testing.assert_allclose(read_mel(own, MEL), wanted[own.key], atol=1e-5)


def test_a_table_opens_only_the_archive_that_it_names(kaldiio, mel, tmp_path):
    (tmp_path / "mine").mkdir()
    kaldiio.save_ark("feats.ark", {"a": mel[:9]}, "mine/feats.scp")
    os.rename("feats.ark", "mine/feats.ark")
    with pytest.raises(InputError, match=r"line 1: feats\.ark is missing.*working folder"):
        read_mel("mine/feats.scp", MEL)
    kaldiio.save_ark("feats.ark", {"b": mel[9:18]})
    with pytest.raises(InputError, match="does not hold a at byte 2"):
        read_mel("mine/feats.scp", MEL)


def test_a_tables_keys_may_be_lengthened_or_name_segments_but_no_more(kaldiio, mel, tmp_path):
    kaldiio.save_ark("a.ark", {"111": mel[:30]})
    table = tmp_path / "a.scp"
    for line, frames in (("slow-111 a.ark:4", 30), ("part a.ark:4[0:8]", 9)):
        table.write_text(line)
        with warnings.catch_warnings(action="error", category=InputWarning):
            assert np.array_equal(read_mel(table, MEL), mel[:frames])
    for line in ("11 a.ark:4", f"other {tmp_path}/a.ark:4"):
        table.write_text(line)
        with pytest.raises(InputError, match="at byte 4, but 111"):
            read_mel(table, MEL)


def test_only_a_table_that_adds_nothing_is_left_out_of_a_folder(kaldiio, mel, tmp_path):
    kaldiio.save_ark("a.ark", {"a": mel[:30]}, "whole.scp")
    np.save("b.npy", mel)
    (tmp_path / "listed.scp").write_text("b b.npy")
    (tmp_path / "cut.scp").write_text("a a.ark:2[0:8]")
    kept = without_tables(sorted(tmp_path.iterdir()))
    assert [path.name for path in kept] == ["a.ark", "b.npy", "cut.scp"]


def test_a_square_mel_is_converted_as_its_layout_says(cli, mel, model_file, vocoder, tmp_path):
    np.save(path := tmp_path / "square.npy", mel[:20].T)
    words = ["-o", tmp_path / "o.npy", "--model", model_file, "--layout", "bands-first"]
    assert cli("mel", path, *words)[::2] == (0, "")
    for made in (np.load(tmp_path / "o.npy"), vocoder.mel(path, layout="bands-first")):
        assert np.array_equal(made, mel[:20])


@pytest.mark.parametrize("is_zip", [True, False])
def test_joined_pytorch_files_are_refused(mel, tmp_path, is_zip):
    torch, path = needs("torch"), tmp_path / "m.pt"
    torch.save(torch.tensor(mel), path, _use_new_zipfile_serialization=is_zip)
    path.write_bytes(2 * path.read_bytes())
    with pytest.raises(InputError, match="several files joined"):
        read_mel(path, MEL)


def test_a_tables_ranges(kaldiio, mel, tmp_path):
    kaldiio.save_ark("a.ark", {"a": np.hstack([mel, mel])[:60]})
    (table := tmp_path / "a.scp").write_text("a a.ark:2[5:49,20:39]")
    assert np.array_equal(read_mel(table, MEL), kaldiio.load_scp("a.scp")["a"])
    table.write_text("a a.ark:2[5:99]")
    with pytest.raises(InputError, match=r"line 1: \[5:99\] is not within \[60, 40\]"):
        read_mel(table, MEL)


def test_a_range_may_end_three_rows_late_as_in_kaldi(kaldiio, mel, tmp_path):
    kaldiio.save_ark("a.ark", {"a": mel[:50]})
    (table := tmp_path / "a.scp").write_text("a a.ark:2[0:52]")
    assert np.array_equal(read_mel(table, MEL), mel[:50])
    for cut in ("0:53", "50:51", "0:9,0:20"):
        table.write_text(f"a a.ark:2[{cut}]")
        with pytest.raises(InputError, match="is not within"):
            read_mel(table, MEL)


def test_standard_input_takes_any_format(saved, mel, monkeypatch, tmp_path):
    # A table of this length begins as a zip archive does.
    save = needs("safetensors.numpy").save
    padded = (save({"m": np.array(mel)}, {"x": "x" * n}) for n in range(19_100, 19_300))
    (tmp_path / "long").write_bytes(next(own for own in padded if own.startswith(b"PK")))
    for name in (*saved, "feats.scp", "long"):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path(name).read_bytes())))
        with piping.source("-") as path:
            assert is_mel_file(path) and np.array_equal(read_mel(path, MEL), mel)
    for kind in ("wav", "flac", "ogg", "mp3", "aiff"):
        soundfile.write(f"a.{kind}", np.zeros(800), 8000)
        assert format_of(Path(f"a.{kind}")) == ""


def test_a_table_beside_an_unrelated_archive_is_read_too(kaldiio, cli, model_file, mel, tmp_path):
    (tmp_path / "in").mkdir()
    kaldiio.save_ark("far.ark", {"listed": mel[:9]}, "in/feats.scp")
    kaldiio.save_ark("in/other.ark", {"other": mel[:9]}, "in/other.scp")
    assert cli("vocode", "in", "-o", "out", "--model", model_file)[0] == 0
    assert sorted(os.listdir("out")) == ["listed.wav", "other.wav"]


def test_no_output_replaces_a_file_that_was_read_on_the_way(cli, model_file, mel, tmp_path):
    np.save("stats.npy", np.ones((2, 80)))
    np.save("a.npy", np.float64(mel))
    (tmp_path / "feats.scp").write_text("a a.npy")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for words in (
        [EXAMPLE, "-o", "stats.npy", "--mel", "tacotron2:stats.npy"],
        ["feats.scp", "-o", "a.npy", "--model", model_file],
        ["feats.scp", "-o", ".", "--model", model_file],
    ):
        status, _, err = cli("mel", *words)
        assert status == 1 and "never overwritten" in err
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.fixture
def saved(torch, kaldiio, mel):
    """The same mel in each format, beside other things."""
    torch.save({"mel": torch.tensor(mel.T), "gate": torch.zeros(9)}, "a.pt")
    np.savez_compressed("b.npz", feats=mel, lengths=[len(mel)])
    with h5py.File("c.h5", "w") as file:
        file["feats"], file["wave"] = mel, np.zeros(500, "f4")
    kaldiio.save_ark("feats.ark", {"d": mel}, "feats.scp")
    needs("safetensors.numpy").save_file({"mel": np.array(mel)}, "e.safetensors")
    return ["a.pt", "b.npz", "c.h5", "feats.ark", "e.safetensors"]


@given(share=st.floats(0.001, 0.9))
def test_a_cut_off_file_is_named(saved, tmp_path, share):
    for name in saved:
        content = (tmp_path / name).read_bytes()
        (tmp_path / f"cut-{name}").write_bytes(content[: int(share * len(content))])
        with pytest.raises(InputError, match=f"cut-{name}"):
            read_mel(f"cut-{name}", MEL)


def test_a_folder_of_mels_works_like_one_of_recordings(
    saved, cli, model_file, vocoder, mel, tmp_path
):
    np.savez("stats.npz", mean=np.zeros(20), scale=np.ones(20))
    status, _, err = cli("vocode", ".", "-o", "out", "--model", model_file)
    assert status == 0 and err.startswith("warning: skipped stats.npz holds mean [20], scale [20]")
    assert sorted(os.listdir("out")) == ["a.wav", "b.wav", "c.wav", "d.wav", "e.wav"]
    assert all(snr_db(vocoder(mel), soundfile.read(p)[0]) > 60 for p in tmp_path.glob("out/*"))


def test_several_mels_give_several_outputs_or_their_keys(cli, model_file, mel):
    def vocode(name, output):
        return cli("vocode", name, "-o", output, "--model", model_file)

    np.savez("m.npz", before=mel[:5], **{"../after": mel[:6]}, batch=np.stack([mel[:7].T] * 2))
    status, _, err = vocode("m.npz", "one.wav")
    assert status == 1 and "4 mels: before, ../after, batch/0, batch/1" in err
    assert vocode("m.npz", "out")[0] == vocode("m.npz:../after", "one.wav")[0] == 0
    lengths = {name: soundfile.info(f"out/{name}").frames // 24 for name in os.listdir("out")}
    assert lengths == {
        "m-before.wav": 5,
        "m-_._after.wav": 6,
        "m-batch_0.wav": 7,
        "m-batch_1.wav": 7,
    }
    assert soundfile.info("one.wav").frames == 6 * 24
    assert "its keys are before" in vocode("m.npz:x", "x.wav")[2]


def test_any_mel_file_converts_to_a_plain_one(saved, cli, model_file, vocoder, mel):
    assert cli("mel", "a.pt", "-o", "plain.npy", "--model", model_file)[0] == 0
    assert np.array_equal(np.load("plain.npy"), mel) and np.array_equal(vocoder.mel("c.h5"), mel)


def test_a_mel_past_the_limit_is_refused_before_it_is_unpacked():
    with h5py.File("long.h5", "w") as file:
        file.create_dataset("feats", (10**10, 20), "f4", chunks=True)
    with pytest.raises(InputError, match="the limit is 6"):
        read_mel("long.h5", MEL)


def test_a_tensor_that_claims_over_4_gb_is_refused():
    torch = needs("torch")
    torch.save(torch.zeros(1).expand(2**28, 20), "wide.pt")
    with pytest.raises(InputError, match=r"20\.0 GB, and the limit is 4"):
        read_mel("wide.pt", MEL)
