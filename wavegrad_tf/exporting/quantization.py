"""Shrinks the convolutions' weights in a converted model.

The converter's own switch would also round the mel filters and the first and last convs, which
are small, and which everything else is sensitive to.
"""

from collections.abc import Callable, Iterator

import numpy as np
from ai_edge_litert import schema_py_generated as schema

_NARROWEST = 16  # Channels in and out, below which a conv stays float.
_PER_CHANNEL_CONV_VERSION, _FLOAT16_DEQUANTIZE_VERSION = 5, 3


def to_int8(model: schema.ModelT) -> None:
    """8-bit weights with a scale for each channel. The runtime quantises activations as it goes."""
    code = _add_code(model, schema.BuiltinOperator.CONV_2D, _PER_CHANNEL_CONV_VERSION)
    for _, users, tensor, kernel in _kernels(model):
        scale = np.maximum(np.abs(kernel).max(axis=(1, 2, 3), keepdims=True), 1e-12) / 127
        tensor.type, tensor.quantization = schema.TensorType.INT8, schema.QuantizationParametersT()
        tensor.quantization.scale = scale.ravel()
        tensor.quantization.zeroPoint = np.zeros(scale.size, np.int64)
        tensor.buffer = add_buffer(model, np.round(kernel / scale).astype(np.int8).tobytes())
        for operator in users:
            operator.opcodeIndex = code
    _drop_unused_buffers(model)


def to_float16(model: schema.ModelT) -> None:
    """16-bit weights, which the runtime widens when it loads them."""
    code = _add_code(model, schema.BuiltinOperator.DEQUANTIZE, _FLOAT16_DEQUANTIZE_VERSION)
    for graph, users, tensor, kernel in _kernels(model):
        half, widen = schema.TensorT(), schema.OperatorT()
        half.name, half.shape, half.type = (
            tensor.name + b"/half",
            tensor.shape,
            schema.TensorType.FLOAT16,
        )
        half.buffer, tensor.buffer = add_buffer(model, kernel.astype("<f2").tobytes()), 0
        widen.opcodeIndex, widen.inputs, widen.outputs = (
            code,
            [len(graph.tensors)],
            [users[0].inputs[1]],
        )
        graph.tensors.append(half)
        graph.operators.insert(graph.operators.index(users[0]), widen)
    _drop_unused_buffers(model)


QUANTIZERS: dict[str, Callable[[schema.ModelT], None]] = {
    "none": lambda model: None,
    "float16": to_float16,
    "int8": to_int8,
}


def add_buffer(model: schema.ModelT, content: bytes) -> int:
    buffer = schema.BufferT()
    buffer.data = np.frombuffer(content, np.uint8)
    model.buffers.append(buffer)
    return len(model.buffers) - 1


def _kernels(
    model: schema.ModelT,
) -> Iterator[tuple[schema.SubGraphT, list[schema.OperatorT], schema.TensorT, np.ndarray]]:
    """Each wide kernel: its graph, the convs that use it, its tensor, and `[out, 1, width, in]`."""
    for graph in model.subgraphs:
        users: dict[int, list[schema.OperatorT]] = {}
        for operator in graph.operators:
            if (
                model.operatorCodes[operator.opcodeIndex].builtinCode
                == schema.BuiltinOperator.CONV_2D
            ):
                users.setdefault(operator.inputs[1], []).append(operator)
        for index, operators in users.items():
            tensor = graph.tensors[index]
            data = model.buffers[tensor.buffer].data
            if data is not None and min(tensor.shape[0], tensor.shape[3]) >= _NARROWEST:
                yield graph, operators, tensor, np.frombuffer(data, "<f4").reshape(tensor.shape)


def _add_code(model: schema.ModelT, builtin: int, version: int) -> int:
    code = schema.OperatorCodeT()
    code.builtinCode, code.deprecatedBuiltinCode, code.version = builtin, builtin, version
    model.operatorCodes.append(code)
    return len(model.operatorCodes) - 1


def _drop_unused_buffers(model: schema.ModelT) -> None:
    used = {tensor.buffer for graph in model.subgraphs for tensor in graph.tensors}
    used |= {entry.buffer for entry in model.metadata}
    for index in set(range(len(model.buffers))) - used:
        model.buffers[index].data = None
