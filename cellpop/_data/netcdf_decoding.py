"""Decoding a NetCDF variable's stored numbers: unpacking them, and marking missing values."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np


def unpack(
    stored: np.ndarray, attrs: Mapping[str, Any], warning: Callable[[str], None]
) -> np.ndarray:
    """Return a variable's `stored` numbers scaled and offset by its `attrs`, with NaN if missing.

    This follows the NetCDF attribute conventions. xarray's own decoding skips the default fill
    value and the valid range, and netCDF4's masks a saturated 8-bit image with no warning.
    `warning` is called with the text of each doubt.
    """

    def numbers(name: str) -> np.ndarray:
        given = np.ravel(attrs.get(name, []))
        try:
            return given if given.dtype.kind in "iuf" else given.astype(float)
        except ValueError:
            warning(f"its {name}, '{attrs[name]}', is not a number, and is ignored")
            return np.array([])

    def as_stored(given: np.ndarray) -> np.ndarray:
        if stored.dtype.kind == "f":
            with np.errstate(over="ignore"):
                return given.astype(stored.dtype)
        return given.view(whole.dtype) if given.dtype == stored.dtype else given

    whole = stored
    sign = {"true": "u", "false": "i"}.get(str(attrs.get("_Unsigned")).lower())
    if sign and stored.dtype.kind in "iu":
        whole = stored.astype(f"{sign}{stored.itemsize}")
    scale, offset = (decimal(numbers(name)) for name in ("scale_factor", "add_offset"))
    values = whole.astype(float) * (scale[0] if scale.size else 1) + (
        offset[0] if offset.size else 0
    )
    missing = np.zeros(stored.shape, bool)
    for name in ("_FillValue", "missing_value"):
        marks = as_stored(numbers(name))
        missing |= np.isin(whole, marks) | np.isin(stored, marks)
    if "_FillValue" not in attrs and whole.dtype == stored.dtype:
        missing |= _never_written(stored, missing, warning)
    valid = numbers("valid_range")
    lows, highs = (valid[:1], valid[-1:]) if valid.size == 2 else (valid[:0], valid[:0])
    for outside, side, limits in (
        (np.less, -1, lows),
        (np.less, -1, numbers("valid_min")),
        (np.greater, 1, highs),
        (np.greater, 1, numbers("valid_max")),
    ):
        if not limits.size:
            continue
        # A limit for packed integers is in packed units, unless it is a float as the scale is.
        if (scale.size or offset.size) and stored.dtype.kind != "f" and limits.dtype.kind == "f":
            half_step = abs(scale[0]) / 2 if scale.size else 0.5
            missing |= outside(values, limits[0] + side * half_step)
        else:
            missing |= outside(whole, as_stored(limits)[0])
    return np.where(missing, np.nan, values)


def decimal(values: np.ndarray) -> np.ndarray:
    """Return values as float64, with float32 ones as they were typed: 0.1, not 0.10000000149."""
    return (values.astype(str) if values.dtype == np.float32 else values).astype(float)


def _never_written(stored: np.ndarray, missing: np.ndarray, warning: Callable[[str], None]) -> Any:
    """Return a mask of where `stored` holds NetCDF's default fill value for its type.

    It is just False if there is no such value, or it seems to be data, as in a saturated image.
    `missing` marks entries already known to be missing, and `warning` is called in doubtful cases.
    """
    from netCDF4 import default_fillvals

    if (fill := default_fillvals.get(stored.dtype.str[1:])) is None:
        return False
    filled = stored == np.array(fill).astype(stored.dtype)
    if stored.dtype.kind == "f" or not filled.any():
        return filled
    highest = stored[~filled & ~missing].max(initial=0)
    if stored.dtype == np.uint8:
        is_value = highest == 0 or highest > 127  # a black and white image, or a saturated one
    else:
        is_value = int(fill) < 0 and highest >= np.iinfo(stored.dtype).max - 1
    if is_value or stored.dtype == np.uint8:
        read = "a value" if is_value else "missing"
        warning(f"{fill} could be a value or missing, and is read as {read}; state a _FillValue")
    return False if is_value else filled
