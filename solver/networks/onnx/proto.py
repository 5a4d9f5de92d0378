"""ONNX's protobuf messages. Importing the `onnx` package takes a second, so only its schema is loaded."""

from __future__ import annotations

import importlib.util
import os
import sys
from collections.abc import Iterator
from functools import cache
from typing import Any

from ...base import limits
from ...base.errors import BadInput
from ...base.source import Source

EXTERNAL = 1  # TensorProto.data_location


@cache
def schema() -> Any:
    if loaded := sys.modules.get("onnx.onnx_ml_pb2"):
        return loaded
    # Protobuf accepts one schema twice, so a later `import onnx` still works.
    package = importlib.util.find_spec("onnx")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("No module named 'onnx'", name="onnx")
    path = os.path.join(os.path.dirname(package.origin), "onnx_ml_pb2.py")
    spec = importlib.util.spec_from_file_location("onnx_ml_pb2", path)
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def parse(source: Source) -> Any:
    """The file's ModelProto."""
    from google.protobuf.message import DecodeError

    try:
        model = schema().ModelProto.FromString(source.data)
    except (DecodeError, UnicodeDecodeError):
        raise BadInput(f"{source.name}: the ONNX file is truncated or damaged") from None
    if not model.graph.output:
        raise BadInput(f"{source.name}: the ONNX file has no graph with outputs; is it truncated?")
    if not model.opset_import:
        raise BadInput(f"{source.name}: the ONNX file names no opset; is it truncated?")
    return model


def external_tensors(model: Any) -> Iterator[tuple[Any, dict[str, str]]]:
    """Each TensorProto whose data is in another file, with its location, offset and length."""
    attributes = (a.t for node in model.graph.node for a in node.attribute if a.HasField("t"))
    for tensor in (*model.graph.initializer, *attributes):
        if tensor.data_location == EXTERNAL:
            yield tensor, {"location": ""} | {str(e.key): str(e.value) for e in tensor.external_data}


def external_files(model: Any) -> list[str]:
    return sorted({where["location"] for _, where in external_tensors(model)})


def load(sources: tuple[Source, ...]) -> Any:
    """The ModelProto with all its weights inside. External files follow the model, as `external_files`."""
    main, *others = sources
    model = parse(main)
    if b"location" not in main.data:
        return model
    locations = external_files(model)
    if len(locations) != len(others):
        raise BadInput(
            f"{main.name}: the weights are in {len(locations)} other file(s), which were not given"
        )
    files = dict(zip(locations, others, strict=True))
    copied = 0
    for tensor, where in external_tensors(model):
        file = files[where["location"]]
        try:
            start = int(where.get("offset", 0))
            stop = start + int(where["length"]) if "length" in where else len(file.data)
        except ValueError:
            start, stop = 0, -1
        if not 0 <= start <= stop <= len(file.data):
            raise BadInput(f"{file.name}: tensor {tensor.name!r} lies outside this file; is it truncated?")
        copied += stop - start
        limits.FILE_BYTES.check(copied, main.name)
        tensor.raw_data = file.data[start:stop]
        tensor.ClearField("external_data")
        tensor.ClearField("data_location")
    return model
