"""Read a network of any format. Importing this module must not import NumPy."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..base.errors import BadInput
from ..base.source import Source, decode_text, read_source
from ..properties.guide import Guide

if TYPE_CHECKING:
    from ..properties.fixed import DeclaredInput
    from .model import Model

_NOTHING_KNOWN = Guide()
_EXTERNAL_DATA = b"\n\x08location"  # the key that names a file of weights, as protobuf writes it
_FROM_PYTORCH = 'load it in PyTorch and call `torch.onnx.export(model, (example,), "model.onnx")`'
_FROM_KERAS = 'load it in Keras and call `model.export("model.onnx", format="onnx")`'


def network_sources(path: str | os.PathLike[str]) -> tuple[Source, ...]:
    """The network's file, and then any files of weights that it names."""
    if os.path.isfile(os.path.join(path, "saved_model.pb")):
        raise BadInput(f"{os.fspath(path)}: this is a TensorFlow SavedModel; convert it with tf2onnx")
    main = read_source(path)
    if not is_onnx(main.data) or _EXTERNAL_DATA not in main.data:
        return (main,)
    from .onnx import proto

    return (main, *(_weights_beside(main, location) for location in proto.external_files(proto.parse(main))))


def read_model(
    sources: Sequence[Source],
    hidden: frozenset[str] = frozenset(),
    raw_units: bool = False,
    declared: tuple[DeclaredInput, ...] = (),
    guide: Guide | None = _NOTHING_KNOWN,
    probabilities: bool = False,
) -> Model:
    """Lower what `network_sources` gave.

    `hidden` holds keys such as "H:relu_1" or "H:h_2". `raw_units` applies the header of a .nnet file.
    `declared` is what a VNN-LIB 2.0 query says of the inputs. With no `guide`, a network that should have one
    raises `NeedsGuide`. `probabilities` asks for a final Softmax, which is otherwise left out.
    """
    main = sources[0]
    if is_onnx(main.data):
        if raw_units:
            raise BadInput(f"{main.name}: raw units only apply to a .nnet file, and this is ONNX")
        from .onnx.lower import read_onnx

        return read_onnx(tuple(sources), hidden, declared, guide, probabilities)
    from ..properties.reading import check_not_input_query

    check_not_input_query(main)
    if advice := _other_format(main):
        raise BadInput(f"{main.name}: {advice}")
    from .nnet import read_nnet

    return read_nnet(main, hidden, raw_units)


def is_onnx(data: bytes) -> bool:
    return data.startswith(b"\x08") and data[8:9] != b"{"  # protobuf writes field 1, the IR version, first


def _weights_beside(main: Source, location: str) -> Source:
    folder = os.path.dirname(main.name)
    path = os.path.join(folder, location)
    if "\0" in location or os.path.isabs(location) or not _lies_in(path, folder, main.name):
        raise BadInput(f"{main.name}: the file of weights {location!r} must lie in the model's own folder")
    if not os.path.isfile(path):
        if not os.path.isfile(f"{path}.gz") or not _lies_in(f"{path}.gz", folder, main.name):
            raise BadInput(f"{main.name}: its weights are in {location!r}, which is not beside it")
        return read_source(f"{path}.gz")
    return read_source(path, unpack=location.endswith(".gz"))


def _lies_in(path: str, folder: str, model: str) -> bool:
    """After following links. Download caches link both a model and its weights into one other folder."""
    homes = (os.path.realpath(folder), os.path.dirname(os.path.realpath(model)))
    return any(os.path.realpath(path).startswith(os.path.join(home, "")) for home in homes)


def _other_format(source: Source) -> str | None:
    """What to do about a file that is not .nnet either. It is told by its bytes, and never opened."""
    data = source.data
    if data.startswith(b"PK\x03\x04") and (b"model.weights.h5" in data or b"config.json" in data[:200]):
        return f"this is a Keras checkpoint; {_FROM_KERAS}"
    if data.startswith(b"PK\x03\x04") and (b"data.pkl" in data or b"archive_format" in data):
        return f"this is a PyTorch checkpoint; {_FROM_PYTORCH}"
    if data.startswith(b"PK\x03\x04"):
        return "this is a zip archive; unpack it, and name the ONNX or .nnet file"
    if data.startswith(b"\x89HDF"):
        return f"this is an HDF5 file, as in a Keras checkpoint; {_FROM_KERAS}"
    if re.match(rb"\x80[\x02-\x05]", data):
        if b"sklearn" in data[:4096]:
            return "this is a pickled scikit-learn model; convert it with `skl2onnx.to_onnx(model, X[:1])`"
        return f"this is a pickle, such as a PyTorch checkpoint; {_FROM_PYTORCH}"
    if data[4:10] == b'\0\0\0\0{"':
        return f"this is a safetensors checkpoint, with weights but no graph; {_FROM_PYTORCH}"
    if data[4:8] == b"TFL3":
        return "this is a TensorFlow Lite model; convert it with tf2onnx"
    neither = "this is neither an ONNX model nor a .nnet file"
    try:
        text = decode_text(source)
    except BadInput:
        return neither
    first = re.search(r"^[^\S\n]*(?!//)([^\s,;].*)", text, re.MULTILINE)
    row = first[1].partition("//")[0] if first else ""
    if row.startswith("(") or re.search(r"[xyh]_?\d.*=", row[:1000]):
        return "this looks like a property, not a network; the network comes first"
    return None if not row or re.match(r'[\d+"]', row) else neither
