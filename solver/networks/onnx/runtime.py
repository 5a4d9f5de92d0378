"""Run the original file, with code that is not ours."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from ...base.arrays import Floats
from ...base.errors import BadInput
from ...properties.formula import INPUT
from .inputs import Input

_LARGE = 2**23  # bytes in a model that is not worth copying to a delegate, nor keeping open twice
_NO_TELEMETRY = "ORT_DISABLE_TELEMETRY"
_importing = threading.Lock()


class Runtime:
    """A model's `run_original`. The runtime is loaded at the first call."""

    # Asked first, if it is set. It does what `open_session` and `flat_outputs` do, or else gives None.
    delegate: ClassVar[Callable[[bytes, bool, list[str], dict[str, Floats]], dict[str, Floats] | None] | None]
    delegate = None

    def __init__(
        self,
        file: str,
        model: Any,
        stored: bytes | None,  # the file, if all of the model is in it
        inputs: Mapping[str, Input],
        made_of: Mapping[str, Sequence[str]],  # the tensors that make up each result, in order
    ) -> None:
        self._file, self._inputs, self._made_of = file, inputs, made_of
        self._names = sorted({name for names in made_of.values() for name in names} - inputs.keys())
        changed = _prepare(model, self._names, inputs)
        self._data = model.SerializeToString() if changed or stored is None else stored
        self._sessions: dict[bool, Any] = {}
        self._lock = threading.Lock()

    def __call__(self, inputs: Floats, optimised: bool = False) -> dict[str, Floats]:
        values, start = {}, 0
        with np.errstate(all="ignore"):
            for name, (shape, dtype, _) in self._inputs.items():
                flat = np.asarray(inputs[start : (start := start + math.prod(shape))], dtype)
                values[name] = flat.reshape(shape)
            values |= self._run(values, optimised)
        made_of = {INPUT: list(self._inputs), **self._made_of}
        return {
            key: np.concatenate([_flat(values[name]) for name in names]) for key, names in made_of.items()
        }

    def _run(self, feed: dict[str, Floats], optimised: bool) -> dict[str, Floats]:
        if not self._names:
            return {}
        with self._lock:
            large = len(self._data) > _LARGE
            delegate = None if large else Runtime.delegate
            if delegate and (outputs := delegate(self._data, optimised, self._names, feed)):
                return outputs
            load_onnxruntime()
            try:
                if optimised not in self._sessions:
                    self._sessions = {} if large else self._sessions
                    self._sessions[optimised] = open_session(self._data, optimised)
                return flat_outputs(self._sessions[optimised], self._names, feed)
            except MemoryError:
                raise
            except Exception as error:  # onnxruntime's errors share no base class
                cause = " ".join(str(error).split())[:400]
                raise BadInput(f"{self._file}: onnxruntime cannot run this model: {cause}") from None


def _prepare(model: Any, names: Sequence[str], inputs: Mapping[str, Input]) -> bool:
    """Let a model give these tensors and take these inputs. False if it does so as it is."""
    graph = model.graph
    for name in (hidden := sorted(set(names) - {output.name for output in graph.output})):
        graph.output.add(name=name)
    defaults = model.ir_version < 4 and inputs.keys() & {tensor.name for tensor in graph.initializer}
    if defaults:
        model.ir_version = 4  # before that, a default is final
    return bool(hidden or defaults)


def open_session(model: bytes, optimised: bool) -> Any:
    onnxruntime = load_onnxruntime()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    if not optimised:
        options.add_session_config_entry("session.disable_prepacking", str(int(len(model) > _LARGE)))
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    onnxruntime.disable_telemetry_events()
    try:
        return onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"], enable_fallback=0)
    except onnxruntime.capi.onnxruntime_pybind11_state.NotImplemented:
        # A valid model, but a kernel is missing, as for pooling in float64.
        from onnx.reference import ReferenceEvaluator

        return ReferenceEvaluator(model)


def flat_outputs(session: Any, names: list[str], feed: dict[str, Floats]) -> dict[str, Floats]:
    return dict(zip(names, map(_flat, session.run(names, feed)), strict=True))


def load_onnxruntime() -> Any:
    """Import it without the telemetry uploader that it would start, and restore the environment."""
    with _importing:
        unset = _NO_TELEMETRY not in os.environ
        os.environ.setdefault(_NO_TELEMETRY, "1")
        try:
            import onnxruntime
        finally:
            if unset:
                del os.environ[_NO_TELEMETRY]
    return onnxruntime


def _flat(value: Any) -> Floats:
    if isinstance(value, list):  # from ZipMap: one map of class to probability for each row
        value = [list(row.values()) for row in value]
    return np.asarray(value, np.float64).ravel()
