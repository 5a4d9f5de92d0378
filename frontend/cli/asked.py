"""The key `asked` of an answer in JSON: what a report must say, and the store does not keep."""

from __future__ import annotations

from typing import Any

from ..solver.base.source import Source
from ..solver.networks.reading import is_onnx
from ..solver.queries.query import Query
from ..thunks.thunk import address_of

NORMALISED = "Numbers are in the .nnet file's normalised units."


def asked(query: Query, **more: Any) -> dict[str, Any]:
    """Every file of every model counts, since ONNX may keep its weights apart."""
    models = [named(file) for files in query.networks.values() for file in files]
    return {"models": models, "normalised": is_normalised(query), **more}


def named(file: Source) -> dict[str, str]:
    return {"name": file.name, "sha256": address_of(file.data)}


def is_normalised(query: Query) -> bool:
    """Whether a .nnet file is taken without the scaling in its header."""
    return not (query.raw_units or all(is_onnx(x[0].data) for x in query.networks.values()))
