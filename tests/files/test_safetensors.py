"""`.safetensors`, against the package of that name."""

import numpy as np
import pytest
from helpers import TINY, needs
from hypothesis import given
from hypothesis import strategies as st

from wavegrad_tf import InputError
from wavegrad_tf.core.files.arrays import list_arrays
from wavegrad_tf.core.mel.reading import read_mel

MEL, torch = TINY.mel, needs("torch")


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@given(
    dtype=st.sampled_from("float16 bfloat16 float32 float64 int8 uint8 int64 bool".split()),
    shapes=st.lists(st.lists(st.integers(0, 4), max_size=3), min_size=1, max_size=3),
)
def test_safetensors_are_read_as_their_package_wrote_them(tmp_path, dtype, shapes):
    torch.manual_seed(0)
    tensors = {
        f"é.{i}": (9 * torch.randn(shape)).to(getattr(torch, dtype))
        for i, shape in enumerate(shapes)
    }
    needs("safetensors.torch").save_file(tensors, "m.safetensors", {"format": "pt"})
    found = list_arrays(tmp_path / "m.safetensors")
    assert found.keys() == tensors.keys()
    for key, tensor in tensors.items():
        wanted = (tensor.float() if dtype == "bfloat16" else tensor).numpy()
        np.testing.assert_array_equal(found[key].read(), wanted, strict=True)
        assert (found[key].shape, found[key].dtype) == (wanted.shape, wanted.dtype)


def test_a_safetensors_key_picks_a_mel(mel):
    whole = torch.tensor(mel)
    tensors = {"a": whole.T[None].contiguous(), "b": whole[:9].bfloat16()}
    tensors["small"] = whole.to(torch.float8_e4m3fn)
    needs("safetensors.torch").save_file(tensors, "m.safetensors")
    assert np.array_equal(read_mel("m.safetensors:a", MEL), mel)
    assert np.array_equal(read_mel("m.safetensors:b", MEL), tensors["b"].float())
    for name, reason in {"": "holds 3 mels", ":c": "its keys are", ":small": "F8_E4M3"}.items():
        with pytest.raises(InputError, match=reason):
            read_mel(f"m.safetensors{name}", MEL)


@given(place=st.integers(0, 75), byte=st.sampled_from(b'\0\xff-9."{}[],:x'))
def test_a_changed_safetensors_table_is_refused_or_gives_the_same(mel, tmp_path, place, byte):
    content = bytearray(needs("safetensors.numpy").save({"mel": np.array(mel)}))
    content[place] = byte
    (tmp_path / "m.safetensors").write_bytes(content)
    try:
        made = read_mel("m.safetensors", MEL)
    except InputError as error:
        assert "m.safetensors" in str(error)
    else:
        (wanted,) = needs("safetensors.numpy").load(bytes(content)).values()
        assert np.array_equal(made, wanted)
