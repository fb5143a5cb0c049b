"""What tf2onnx's graph needs, to run in ONNX Runtime and to be fast there."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np


def adapt(graph: Any) -> None:
    """Edits an `onnx.GraphProto` in place. It computes the same afterwards."""
    for node in list(_nodes(graph)):
        if node.op_type == "Conv":
            _state_padding(node)
    for node in graph.node:
        if node.op_type == "Loop":
            _move_weights_into(node, graph)


def _nodes(graph: Any) -> Iterator[Any]:
    """Those inside its loops too."""
    for node in graph.node:
        yield node
        for attribute in node.attribute:
            yield from _nodes(attribute.g)


def _state_padding(conv: Any) -> None:
    """ONNX Runtime cannot work out the padding of a dilated conv by itself."""
    from onnx import helper

    settings = {attribute.name: attribute for attribute in conv.attribute}
    dilations = settings["dilations"].ints if "dilations" in settings else [1]
    if "auto_pad" in settings and settings["auto_pad"].s == b"SAME_UPPER" and max(dilations) > 1:
        spans = (np.array(settings["kernel_shape"].ints) - 1) * dilations
        conv.attribute.remove(settings["auto_pad"])
        conv.attribute.append(helper.make_attribute("pads", [*spans // 2, *(spans + 1) // 2]))


def _move_weights_into(loop: Any, graph: Any) -> None:
    """tf2onnx hands them round the loop, but only a body's own constants get the fast kernels."""
    body, constants = loop.attribute[0].g, {tensor.name: tensor for tensor in graph.initializer}
    copies = {node.output[0]: node.input[0] for node in body.node if node.op_type == "Identity"}
    uses = Counter(name for node in _nodes(graph) for name in node.input)
    uses.update(port.name for port in graph.output)
    # The first two inputs are a count and a condition; a body's first output is that condition.
    for i in reversed(range(2, len(loop.input))):
        outer, inner, result = loop.input[i], body.input[i].name, body.output[i - 1].name
        while result in copies:
            result = copies[result]
        if outer in constants and result == inner and not uses[loop.output[i - 2]]:
            body.initializer.append(constants[outer])
            body.initializer[-1].name = inner
            del loop.input[i], body.input[i], body.output[i - 1], loop.output[i - 2]
            uses[outer] -= 1
            if not uses[outer]:
                graph.initializer.remove(constants[outer])
