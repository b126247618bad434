"""The copy of x0 into which each x is written. Its packed unknowns are unpacked, as doubles.

Rounded to integers, x could not take small steps. A variable's type cannot change in place, so the
file is then made anew, a slab at a time.
"""

import math
import shutil
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from modulopt.files.netcdf import files
from modulopt.files.netcdf.writing import drafted
from modulopt.layouts import cf

NAME = "template.nc"
_SLAB = 2**20  # cells
_FILL = cf.UNWRITTEN["f8"]


def write(path: Path, x0: Path, names: Iterable[Any]) -> None:
    dataset, quiet = files.library().Dataset, warnings.catch_warnings(action="ignore")
    with drafted(path) as draft, quiet, dataset(x0.resolve()) as source:
        old = files.variables(files.as_stored(source))
        packed = [old[name] for name in names if files.meaning(old[name]).is_packed]
        if not packed:
            shutil.copyfile(x0, draft)
            if _opens_for_writing(draft):
                return
        with dataset(draft, "w", format=source.data_model) as target:
            _define(source, target, packed, {})
            for name, new in files.variables(files.as_stored(target)).items():
                _fill(old[name], new, any(old[name] is one for one in packed))


def _opens_for_writing(path: Path) -> bool:
    """The NetCDF library reads a file that HDF5's own has written, but will not change it."""
    try:
        files.library().Dataset(path, "r+").close()
    except OSError:
        path.unlink()
        return False
    return True


def _attributes(owner: Any) -> dict[str, Any]:
    """Text stays the bytes that it was, in whatever encoding."""
    found = {key: owner.getncattr(key, "latin-1") for key in owner.ncattrs()}
    for key, value in found.items():
        if isinstance(value, str):
            found[key] = value.encode("latin-1")
        elif isinstance(value, list):
            found[key] = owner.getncattr(key)
    return found


def _define(source: Any, target: Any, packed: list[Any], types: dict[str, Any]) -> None:
    """`types` has those of the groups above."""
    types = types | {k: target.createVLType(t.dtype, k) for k, t in source.vltypes.items()}
    types |= {k: target.createCompoundType(t.dtype, k) for k, t in source.cmptypes.items()}
    types |= {
        k: target.createEnumType(t.dtype, k, t.enum_dict) for k, t in source.enumtypes.items()
    }
    target.setncatts(_attributes(source))
    for name, dimension in source.dimensions.items():
        target.createDimension(name, None if dimension.isunlimited() else len(dimension))
    for name, old in source.variables.items():
        attributes, storage = _attributes(old), _storage(old)
        kind = str if old.dtype is str else types.get(old.datatype.name, old.datatype)
        if any(old is one for one in packed):
            attributes = _unpacked(attributes, files.meaning(old))
            kind = np.dtype(float).newbyteorder(old.dtype.byteorder)
        never_filled = files.is_numeric(old) and old.get_fill_value() is None
        fill = False if never_filled else None
        if attributes.pop("_FillValue", None) is not None:
            fill = _FILL if any(old is one for one in packed) else old.getncattr("_FillValue")
        new = target.createVariable(name, kind, old.dimensions, fill_value=fill, **storage)
        new.setncatts({k: v for k, v in attributes.items() if k != "least_significant_digit"})
    for name, group in source.groups.items():
        _define(group, target.createGroup(name), packed, types)


def _storage(old: Any) -> dict[str, Any]:
    """Its chunks, filters and byte order, as createVariable takes them."""
    if (filters := old.filters()) is None:
        return {}
    storage = {key: filters[key] for key in ("complevel", "shuffle", "fletcher32")}
    storage["compression"] = next((k for k in ("zlib", "zstd", "bzip2") if filters.get(k)), None)
    if szip := filters.get("szip"):
        storage |= {"compression": "szip", **{f"szip_{key}": value for key, value in szip.items()}}
    if blosc := filters.get("blosc"):
        storage |= {"compression": blosc["compressor"], "blosc_shuffle": blosc["shuffle"]}
    chunks = old.chunking()
    layout = {"contiguous": True} if chunks == "contiguous" else {"chunksizes": chunks}
    return storage | layout | {"endian": old.endian()}


def _unpacked(attributes: dict[str, Any], meaning: cf.Meaning) -> dict[str, Any]:
    """A packed fill value may well be an unpacked value, so the type's own takes its place."""
    kept = {k: v for k, v in attributes.items() if k not in (*cf.PACKING, *cf.VALIDITY)}
    kept |= {"_FillValue": _FILL} | ({"missing_value": _FILL} if "missing_value" in kept else {})
    ends = dict(zip(("valid_min", "valid_max"), meaning.limits(), strict=True))
    if "valid_range" in attributes:
        kept["valid_range"] = np.array(meaning.limits())
    if attributes.keys() & ends.keys():
        kept |= {key: end for key, end in ends.items() if math.isfinite(end)}
    return kept


def _fill(old: Any, new: Any, unpack: bool) -> None:
    for slab in _slabs(old.shape):
        cells = old[slab]
        if unpack:
            meaning = files.meaning(old)
            stored = np.asarray(cells)
            cells = np.where(meaning.missing(stored), _FILL, meaning.values(stored))
        elif hasattr(old.datatype, "enum_dict"):  # the library will not write what is no member
            members = list(old.datatype.enum_dict.values())
            cells = np.ma.MaskedArray(cells, ~np.isin(cells, members), fill_value=members[0])
        new[slab] = cells
    if "least_significant_digit" in old.ncattrs():  # last, or it would round the cells
        new.setncattr("least_significant_digit", old.least_significant_digit)


def _slabs(shape: tuple[int, ...]) -> Iterator[Any]:
    if not shape:
        yield ...
    elif math.prod(shape):
        axis = next(k for k in range(len(shape)) if math.prod(shape[k + 1 :]) <= _SLAB)
        rows, rest = _SLAB // math.prod(shape[axis + 1 :]), [slice(0, n) for n in shape[axis + 1 :]]
        for outer in np.ndindex(shape[:axis]):
            for start in range(0, shape[axis], rows):
                yield *outer, slice(start, min(start + rows, shape[axis])), *rest
