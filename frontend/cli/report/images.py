"""Show an input as a picture, where its shape says that it is one."""

from __future__ import annotations

import base64
import io
import math
from xml.etree.ElementTree import Element

import numpy as np
from PIL import Image

from ...api.rounding import up
from ...solver.base.arrays import Floats
from .markup import tag

_SMALLEST_SIDE = 8
_SMALLEST_FLAT_SIDE = 14  # a shorter vector is too likely to be a square by chance
_LARGEST_SIDE = 512


def pixel_positions(shape: tuple[int, ...]) -> np.ndarray | None:
    """Each pixel's place in the flat input, as (rows, columns, channels), or None if this is no picture."""
    positions = np.arange(math.prod(shape)).reshape(shape).squeeze()
    side = math.isqrt(positions.size)
    if positions.ndim == 1 and side >= _SMALLEST_FLAT_SIDE and side**2 == positions.size:
        positions = positions.reshape(side, side)
    if positions.ndim == 2:
        positions = positions[..., None]
    if positions.ndim == 3 and positions.shape[0] == 3:
        positions = positions.transpose(1, 2, 0)
    if positions.ndim != 3 or positions.shape[2] not in (1, 3) or min(positions.shape[:2]) < _SMALLEST_SIDE:
        return None
    stride = math.ceil(max(positions.shape) / _LARGEST_SIDE)
    return positions[::stride, ::stride]


def original(lower: Floats, upper: Floats) -> Floats:
    """The picture that a box was drawn around: its centre, but for pixels whose interval was clipped."""
    radius = (upper - lower).max(axis=(0, 1)) / 2
    floor, ceiling = lower.min(axis=(0, 1)), upper.max(axis=(0, 1))
    guess = np.select(
        [lower == floor, upper == ceiling], [upper - radius, lower + radius], (lower + upper) / 2
    )
    return np.clip(guess, lower, upper)


def pictures(found: Floats, lower: Floats, upper: Floats) -> Element:
    """The original, the counterexample and their difference. All are (rows, columns, channels)."""
    floor = lower.min(axis=(0, 1))
    spread = upper.max(axis=(0, 1)) - floor
    spread[spread == 0] = 1
    before = original(lower, upper)
    change = found - before
    largest = float(np.abs(change).max())
    return tag(
        "div",
        _figure((before - floor) / spread, "Original, as the bounds imply"),
        _figure((found - floor) / spread, "Counterexample"),
        _figure(0.5 + change / (2 * largest or 1), f"Difference, up to {up(largest, 3)}"),
        class_="pictures",
    )


def _figure(brightness: Floats, caption: str) -> Element:
    levels = np.rint(np.broadcast_to(brightness.clip(0, 1), (*brightness.shape[:2], 3)) * 255)
    Image.fromarray(levels.astype(np.uint8)).save(png := io.BytesIO(), "PNG")
    source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    return tag("figure", tag("img", src=source, alt=caption), tag("figcaption", caption))
