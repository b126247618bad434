"""Fields in NetCDF files. xarray decodes them, and netCDF4 writes x into a copy of x0."""

import shutil
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from modulopt._extras import require
from modulopt.cli import vectors
from modulopt.cli.binary import NETCDF_MAGIC
from modulopt.saving.atomic import token

TEMPLATE = "template.nc"
_PACKING, _VALIDITY = {"scale_factor", "add_offset"}, {"valid_range", "valid_min", "valid_max"}
# Attributes that name the variables which describe a grid.
_REFERENCES = "bounds", "climatology", "grid_mapping", "cell_measures", "formula_terms"


def _library() -> Any:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # about NumPy's ABI
        return require("netCDF4", "netcdf")


def parse(data: bytes, path: Path, names: Iterable[Any] | None) -> Any:
    """A Dataset of those of `names` that are there; by default, of the floating-point variables."""
    try:
        if not data.startswith(NETCDF_MAGIC):
            raise ValueError("it is not a NetCDF file")
        # Read from a disk, the missing end of a classic file would come back as zeros.
        try:
            return _decode(data, names)
        except PermissionError:  # the library looks beyond the end of a very short one
            ones = (1024 * b"\0\0\0\1")[len(data) % 4 :]  # small, lest they be taken for sizes
            low, high = (_decode(data + padding, names) for padding in (bytes(4096), ones))
            if not low.equals(high):
                raise
            return low
    except (OSError, RuntimeError):
        raise ValueError(f"cannot read {path}: it is truncated or corrupt") from None
    except (ValueError, TypeError, AttributeError, MemoryError) as error:
        raise ValueError(f"cannot read {path}: {error}") from None


def _decode(data: bytes, names: Iterable[Any] | None) -> Any:
    xarray, library = require("xarray", "netcdf"), _library()
    with (
        library.Dataset("in memory", memory=data) as file,
        warnings.catch_warnings(action="ignore"),
    ):
        store = xarray.backends.NetCDF4DataStore(file)
        whole = xarray.open_dataset(store, decode_times=False, decode_timedelta=False)
        chosen = _real_variables(whole) if names is None else [k for k in names if k in whole]
        fields = whole.reset_coords()[chosen].load()
    for field in fields.values():
        if field.dtype.kind == "f" and "_FillValue" not in field.encoding:  # cells never written
            unwritten = library.default_fillvals[field.dtype.str[1:]]
            field.values = np.where(
                field.values == field.dtype.type(unwritten), np.nan, field.values
            )
    return fields.drop_attrs()


def _real_variables(dataset: Any) -> list[Any]:
    described = (
        str(v.attrs.get(key, "")) for v in dataset.variables.values() for key in _REFERENCES
    )
    grid = {word for text in described for word in text.split()}
    return [
        name
        for name, field in dataset.items()
        if name not in grid
        and (np.dtype(field.encoding["dtype"]).kind == "f" or _PACKING & field.encoding.keys())
    ]


def is_single(field: Any) -> bool:
    """Whether a field of x0 will be written in single precision."""
    return field.encoding["dtype"] == np.float32 and not _PACKING & field.encoding.keys()


@contextmanager
def _edited(source: Path | None, path: Path, **options: Any) -> Iterator[Any]:
    """A copy of `source`, or a new file, that replaces `path` if the block ends well."""
    # The library writes only to a named file. The next write replaces one that a kill has left.
    draft = path.with_name(f".{path.name}.draft.tmp")
    if path.absolute().is_relative_to("/dev"):
        draft = Path(tempfile.gettempdir(), f"modulopt-{token()}.nc")
    try:
        if source is not None:
            shutil.copyfile(source, draft)
        with _library().Dataset(draft, "w" if source is None else "r+", **options) as file:
            file.set_auto_maskandscale(False)
            yield file
        with open(draft, "rb") as done, vectors.opened(path) as out:
            shutil.copyfileobj(done, out)
    except RuntimeError as error:
        raise OSError(f"cannot write {path}: {error}") from None
    finally:
        draft.unlink(missing_ok=True)


def write_template(path: Path, data: bytes, names: Iterable[Any]) -> None:
    """x0, with these variables unpacked: rounded to integers, x could not take small steps."""
    with _library().Dataset("in memory", memory=data + bytes(4096)) as x0:
        coarse = {k for k in names if x0[k].dtype.kind != "f" or _PACKING & set(x0[k].ncattrs())}
        if not coarse:
            path.write_bytes(data)
            return
        with _edited(None, path, format=x0.data_model) as file:
            _copy(x0, file, coarse)


def _copy(source: Any, target: Any, coarse: set[Any]) -> None:
    target.setncatts(source.__dict__)
    for name, dimension in source.dimensions.items():
        target.createDimension(name, None if dimension.isunlimited() else len(dimension))
    for name, old in source.variables.items():
        old.set_auto_maskandscale(False)
        old.set_auto_chartostring(False)
        attributes, values, kind = dict(old.__dict__), old[...], old.datatype
        if name in coarse:
            values, kind = _unpacked(values, attributes), "f8"
        deflation = {key: (old.filters() or {}).get(key, False) for key in ("zlib", "shuffle")}
        fill = attributes.pop("_FillValue", None)
        new = target.createVariable(name, kind, old.dimensions, fill_value=fill, **deflation)
        new.set_auto_maskandscale(False)
        new.set_auto_chartostring(False)
        new.setncatts(attributes)
        new[...] = values
    for name, group in source.groups.items():
        _copy(group, target.createGroup(name), set())


def _unpacked(values: Any, attributes: dict[str, Any]) -> Any:
    """The values in double precision. The attributes are changed to match."""
    scale, offset = attributes.pop("scale_factor", 1.0), attributes.pop("add_offset", 0.0)
    attributes.pop("_Unsigned", None)
    for key in _VALIDITY & attributes.keys():
        if np.asarray(attributes[key]).dtype == values.dtype:
            attributes[key] = np.float64(scale) * attributes[key] + offset
    unpacked, fill = np.float64(scale) * values + offset, _library().default_fillvals["f8"]
    for key in {"_FillValue", "missing_value"} & attributes.keys():
        # A packed fill value may well be an unpacked value.
        unpacked, attributes[key] = np.where(np.isin(values, attributes[key]), fill, unpacked), fill
    return unpacked


def write(path: Path, template: Path, fields: Mapping[Any, Any], is_x: bool = True) -> None:
    """The template, with the fields' values in place of its own wherever they are not NaN."""
    with _edited(template, path) as file:
        for name, field in fields.items():
            variable = file[name]
            variable[...] = np.where(np.isnan(field.values), variable[...], field.values)
            for key in () if is_x else _VALIDITY & set(variable.ncattrs()):
                variable.delncattr(key)
