"""Print one of ggvnn's capabilities, in the form that the VNN-LIB 2.0 standard lays down.

Example:
  ggvnn supports --onnx-operators
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable
from importlib.util import find_spec

from ..terminal import say


def _opsets() -> Iterable[object]:
    from onnx.defs import onnx_opset_version

    from ...solver.networks.onnx.lower import FIRST_OPSET

    return FIRST_OPSET, next(filter(_runs, range(onnx_opset_version(), FIRST_OPSET, -1)), FIRST_OPSET)


def _runs(opset: int) -> bool:
    """onnxruntime lags behind onnx, and does not say by how much."""
    import numpy as np
    from onnx import TensorProto, helper

    from ...solver.base.errors import BadInput
    from ...solver.networks.onnx.inputs import Input
    from ...solver.networks.onnx.runtime import Runtime

    x, y = (helper.make_tensor_value_info(name, TensorProto.FLOAT, [1]) for name in "xy")
    graph = helper.make_graph([helper.make_node("Relu", ["x"], ["y"])], "probe", [x], [y])
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", opset)])
    try:
        Runtime("probe", model, None, {"x": Input((1,), "float32", None)}, {"y": ["y"]})(np.zeros(1))
    except BadInput:
        return False
    return True


def _operators() -> Iterable[object]:
    from ...solver.networks.onnx.operators import RULES

    return sorted(RULES)


_CAPABILITIES: dict[str, Callable[[], Iterable[object]]] = {
    "--onnx-opset-versions": _opsets,
    "--onnx-element-types": lambda: ["real"],  # a proof is about real arithmetic, so no other may be claimed
    "--onnx-operators": _operators,
    "--vnnlib-versions": lambda: ["1.0", "2.0" if find_spec("vnnlib") else "1.0"],
    "--hidden-node-theories": lambda: ["NH", "H"],
    "--multiple-input-output-theories": lambda: ["SIO", "MIO"],
    "--multiple-network-theories": lambda: ["SNET", "MENET", "MINET", "MNET"],
    "--multiple-node-comparison-theories": lambda: ["SNC", "MNC"],
    "--arithmetic-complexity-theories": lambda: ["BND", "OUTC", "LIN", "POLY"],
    "--optimised-disjunctive-reasoning": lambda: ["true"],
    "--serialise-assignments": lambda: ["false"],
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s CAPABILITY"
    group = parser.add_mutually_exclusive_group(required=True)
    for flag, answer in _CAPABILITIES.items():
        group.add_argument(flag, dest="answer", action="store_const", const=answer)


def run(args: Namespace) -> int:
    say("\n".join(map(str, args.answer())))
    return 0
