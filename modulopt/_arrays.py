"""The one rule by which users' numbers become the flat vectors that the solvers work on."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Vector: TypeAlias = NDArray[Any]
Matrix: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]

NUMBERS = "fiubc"  # the kinds of dtype that hold them

# Decreases below this fraction of |f| are within the noise of a single-precision simulator.
SINGLE_PRECISION = 1e-6
HALF_PRECISION = 8e-3  # likewise, in float16
EPSILON = 2.0**-52  # of a double

# A few chunks of this many doubles fit an L2 cache together.
CACHE_CHUNK = 32768


def chunks(size: int, length: int = CACHE_CHUNK) -> Iterator[slice]:
    """Cut ``range(size)`` into consecutive slices of at most `length` entries."""
    for start in range(0, size, length):
        yield slice(start, min(start + length, size))


def in_chunks(*vectors: Vector, length: int = CACHE_CHUNK) -> Iterable[tuple[Vector, ...]]:
    """Matching views of vectors, so short that a series of operations on them stays in cache."""
    size = vectors[0].size
    if size <= length:
        return (vectors,)
    slices = list(chunks(size, length))
    return zip(*(map(v.__getitem__, slices) for v in vectors), strict=True)


def is_masked(value: object) -> bool:
    """Whether `value` is a masked array with something hidden. This does not import numpy.ma."""
    return isinstance(value, np.ndarray) and hasattr(value, "mask") and bool(np.any(value.mask))


def numeric_array(value: Any, name: str) -> NDArray[Any]:
    """View `value` as an array of real or complex numbers, without a copy where it is one already.

    What a mask hides is never read, and comes back as NaN.
    """
    is_ready = type(value) is np.ndarray and value.dtype.kind != "V"
    array = value if is_ready else _converted(value, name)
    if array.dtype.kind not in NUMBERS:
        raise TypeError(f"{name} must hold real numbers, not {value!r:.60}")
    return np.where(np.ma.getmaskarray(value), np.nan, array) if is_masked(value) else array


def _converted(value: Any, name: str) -> NDArray[Any]:
    if _is_quantity(value.data if hasattr(type(value), "variable") else value):
        raise TypeError(
            f"{name} is a quantity with a unit, which would be dropped unread. Give plain numbers, "
            "with x0, its bounds and its scale in one unit"
        )
    if hasattr(type(value), "resolve_conj"):  # a PyTorch tensor
        value = value.detach().resolve_conj()
        if value.is_floating_point() and _is_short_float(value.dtype):
            value = value.float()
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError) as error:
        kind = ValueError if isinstance(error, ValueError) else TypeError
        raise kind(f"{name} is not an array of numbers: {error}") from None
    return array.astype(np.float32) if _is_short_float(array.dtype) else array


def _is_short_float(dtype: Any) -> bool:
    """Of JAX or PyTorch: a type of real numbers that NumPy does not know as one."""
    name = dtype.type.__name__ if isinstance(dtype, np.dtype) else str(dtype)
    return "bfloat16" in name or "float8" in name


def _is_quantity(value: object) -> bool:
    """Of pint, Astropy or unyt."""
    return hasattr(type(value), "to_base_units") or hasattr(type(value), "to_value")


def real_array(value: ArrayLike, name: str) -> NDArray[Any]:
    """The same, for real numbers alone."""
    if (array := numeric_array(value, name)).dtype.kind == "c":
        raise TypeError(f"{name} is complex, and must be real")
    return array


def real_scalar(value: ArrayLike, name: str, advice: str = "") -> float:
    """Convert a number, or an array with one entry."""
    if isinstance(value, float):
        return float(value)
    array = real_array(value, name)
    if array.size != 1:
        raise ValueError(f"{name} must be one number, but has shape {array.shape}{advice}")
    return float(array.item())


def flat_vector(value: ArrayLike, name: str, shape: Shape, dtype: DTypeLike) -> Vector:
    """Flatten an array of the given shape, or one already flat. The result may be a view."""
    array = (numeric_array if np.dtype(dtype).kind == "c" else real_array)(value, name)
    if array.shape != shape:
        # Equal sizes are not enough: a transposed gradient would be scrambled silently.
        squeezed = tuple(length for length in shape if length != 1)
        if array.squeeze().shape not in (squeezed, (int(np.prod(shape)),)):
            raise ValueError(f"{name} has shape {array.shape}, but x has shape {shape}")
    return np.require(array, dtype, ["C", "A"]).ravel()


def first_index(mask: NDArray[np.bool_]) -> int | None:
    """The flat index of the first true entry, if any."""
    return int(mask.argmax()) if mask.any() else None


def not_positive(values: Vector, name: str) -> str | None:
    """Describe the first entry of `values` that is not positive and finite, if any."""
    index = first_index(~((values > 0) & (values < np.inf)))
    if index is None:
        return None
    return f"{name} must be positive and finite, but the entry at index {index} is {values[index]}"


def positive_vector(value: ArrayLike, name: str) -> Vector:
    """A private, flat, read-only copy of an array of positive numbers."""
    values = snapshot(real_array(value, name).astype(float, copy=False).reshape(-1))
    if problem := not_positive(values, name):
        raise ValueError(problem)
    return values


def were_single(values: Vector) -> bool:
    """Whether these look rounded to float32: all fit in 24 bits, and not all are round numbers."""
    sample = values[:CACHE_CHUNK]
    mantissas = np.frexp(sample[np.isfinite(sample)])[0]
    return not (mantissas * 2**24 % 1).any() and bool((mantissas * 2**20 % 1).any())


def were_half(values: list[float]) -> bool:
    """Whether these look rounded to float16: all fit in 11 bits, and some need most of those."""
    if any(math.frexp(value)[0] * 2**11 % 1 for value in values):
        return False
    return sum(bool(math.frexp(value)[0] * 2**8 % 1) for value in set(values)) >= 2


def snapshot(array: Vector) -> Vector:
    """A read-only copy, which stays true whatever happens to the original."""
    copy = array.copy()
    copy.flags.writeable = False
    return copy


def quiet(function: Callable[..., None]) -> Callable[..., None]:
    """`function`, without NumPy's floating-point warnings."""
    if not np.__version__.startswith("1."):  # faster, but NumPy 1 shares its state between calls
        return np.errstate(all="ignore")(function)

    def quietly(*arguments: Any) -> None:
        with np.errstate(all="ignore"):
            function(*arguments)

    return quietly
