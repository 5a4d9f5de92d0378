"""Read a PNG or JPEG file as a network's input. Nothing is resized, turned, blended or made grey."""

from __future__ import annotations

import io
import math
import struct
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ..solver.base.arrays import Floats
from ..solver.base.source import Source
from .errors import InputError

# All but PNG and JPEG are refused by name, so that none in a folder is passed over.
SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".gif", ".tif", ".tiff", ".webp", ".pgm", ".ppm", ".heic")

_PNG, _JPEG = b"\x89PNG\r\n\x1a\n", b"\xff\xd8\xff"
_ORIENTATION = 0x0112  # in EXIF
_OWN_WAY = "prepare it as the network's training did, and save it as .npy"


def is_picture(source: Source) -> bool:
    return source.data.startswith((_PNG, _JPEG)) or source.name.lower().endswith(SUFFIXES)


def read_picture(
    source: Source, shape: tuple[int, ...], black: float, white: float, warn: Callable[[str], None]
) -> Floats:
    """Flat, in the order of a tensor of this shape. Colours come as red, green, blue."""
    levels, top = _levels(source, math.prod(shape), warn)
    rows, columns, _ = levels.shape
    channels, first = _layout(source.name, rows, columns, shape)
    colour, alpha = levels[..., :3], levels[..., 3:]
    if channels in (1, 3) and (alpha != top).any():
        raise InputError(
            f"{source.name}: it is partly transparent, and the network takes no alpha; {_OWN_WAY}"
        )
    if channels in (1, 2) and (colour != colour[..., :1]).any():
        raise InputError(f"{source.name}: it is in colour, and the network takes grey; {_OWN_WAY}")
    chosen = levels[..., {1: [0], 2: [0, 3], 3: [0, 1, 2], 4: [0, 1, 2, 3]}[channels]]
    flat = (chosen.transpose(2, 0, 1) if first else chosen).ravel().astype(float)
    return np.clip((black * (top - flat) + white * flat) / top, black, white)


def _levels(source: Source, most: int, warn: Callable[[str], None]) -> tuple[np.ndarray, int]:
    """(rows, columns, 4) with red, green, blue and alpha, and the level of white."""
    from PIL import Image, UnidentifiedImageError

    try:
        with warnings.catch_warnings(action="ignore"):
            image = Image.open(io.BytesIO(source.data), formats=("PNG", "JPEG"))
        if image.width * image.height > most:  # and so is not worth unpacking
            return np.broadcast_to(0, (image.height, image.width, 4)), 255
        deep = image.format == "PNG" and source.data[24] == 16  # the header's bits for each sample
        if image.mode == "CMYK" or (deep and not image.mode.startswith("I")):
            kind = "has 16 bits in several channels" if deep else "is in CMYK"
            raise InputError(f"{source.name}: it {kind}, which cannot be read exactly; {_OWN_WAY}")
        if _is_turned(image):
            warn(f"{source.name}: its EXIF data say that it is turned; it is read as it is stored")
        if getattr(image, "is_animated", False):
            warn(f"{source.name}: it holds several pictures, and only the first is read")
        if not deep:
            return np.asarray(image.convert("RGBA")), 255
        grey = np.asarray(image).astype(int)
        return np.dstack([grey] * 3 + [65535 * (grey != image.info.get("transparency", -1))]), 65535
    except (
        OSError,
        ValueError,
        SyntaxError,
        IndexError,
        struct.error,
        Image.DecompressionBombError,
    ) as error:
        cause = (
            "it is damaged, or neither PNG nor JPEG" if isinstance(error, UnidentifiedImageError) else error
        )
        raise InputError(f"{source.name}: cannot be read as a picture: {cause}") from None


def _is_turned(image: Any) -> bool:
    """Damaged EXIF data say nothing, and leave the pixels as they are."""
    image.load()  # or a PNG would be loaded below, where its own damage would pass
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        return bool(image.getexif().get(_ORIENTATION, 1) != 1)
    return False


def _layout(name: str, rows: int, columns: int, shape: tuple[int, ...]) -> tuple[int, bool]:
    """How many channels the network takes, and whether they come before the rows."""

    def sides(*sizes: int) -> list[int]:
        return [size for size in sizes if size != 1]

    channels, rest = divmod(math.prod(shape), rows * columns)
    first, last = (
        sides(*shape) == x for x in (sides(channels, rows, columns), sides(rows, columns, channels))
    )
    flat = len(sides(*shape)) <= 1
    if rest or not 0 < channels <= 4 or not (first or last or flat):
        raise InputError(
            f"{name}: it is {columns} pixels wide and {rows} high, and the network takes {list(shape)}; "
            f"{_OWN_WAY}"
        )
    if first == last and channels > 1 and rows * columns > 1:
        raise InputError(
            f"{name}: it is not plain whether the network's input, {list(shape)}, has its channels first "
            f"or last; {_OWN_WAY}"
        )
    return channels, first
