"""The types in which numbers are stored, and their conversion to float64 or complex128."""

import numpy as np
from jaxtyping import Inexact

from tbd_torch.recordings.formats.stack import Block

COMPLEX_FIELDS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))


def complex_fields(dtype: np.dtype) -> tuple[str, str] | None:
    """The names of the real and imaginary fields, if `dtype` is a compound of just those."""
    names = {name.lower(): name for name in dtype.names or ()}
    if all(dtype[name].kind in "iuf" for name in names.values()):
        for real, imaginary in COMPLEX_FIELDS:
            if names.keys() == {real, imaginary}:
                return names[real], names[imaginary]
    return None


def is_numeric(dtype: np.dtype) -> bool:
    return dtype.kind in "biufc" or complex_fields(dtype) is not None


def holds_complex(dtype: np.dtype) -> bool:
    return dtype.kind == "c" or complex_fields(dtype) is not None


def plain_dtype(dtype: np.dtype) -> np.dtype:
    """`dtype` in native byte order; for a compound, the type of its parts."""
    fields = complex_fields(dtype)
    return (dtype[fields[0]] if fields else dtype).newbyteorder("=")


def to_double(block: Block) -> Inexact[np.ndarray, "..."]:
    """A fresh row-major copy in double precision, with NaN where `block` is masked."""
    if fields := complex_fields(block.dtype):
        return to_complex(to_double(block[fields[0]]), to_double(block[fields[1]]))
    values = np.array(block, np.complex128 if block.dtype.kind == "c" else np.float64, order="C")
    if np.ma.is_masked(block):
        values[np.ma.getmaskarray(block)] = np.nan
    return values


def to_complex(real: Block, imaginary: Block) -> Inexact[np.ndarray, "..."]:
    # Not `real + 1j * imaginary`, which warns on infinite values.
    values = real.astype(np.complex128, order="C")
    values.imag = imaginary
    return values
