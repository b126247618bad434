"""Which variables are unknowns, when the user names none. Those that describe a grid are not."""

import re
from itertools import pairwise
from typing import Any

from modulopt.files.netcdf.files import is_numeric, variables
from modulopt.files.netcdf.references import resolved, words

# Attributes, of CF and of UGRID, that name other variables, and those that mark their own.
_REFERENCE = re.compile(
    r"(\w+_)?coordinates|\w+_connectivity|bounds|climatology|grid_mapping|cell_measures"
    r"|formula_terms|ancillary_variables|geometry|coordinate_interpolation"
    r"|interpolation_parameters"
)
_WITH_VARIABLES_AS_KEYS = "grid_mapping", "coordinate_interpolation"
_STATE_IN_FORMULAS = "ps:", "eta:"  # the surface pressure and the sea level
_MARKS = {
    "units": r"degrees?_?(north|east|n|e)|\w+ +since +\d.*",
    "standard_name": r"(grid_)?(lat|long)itude|projection_[xy]\w*_coordinate|time",
    "axis": "[xyzt]",
    **dict.fromkeys(["cf_role", "formula_terms", "grid_mapping_name", "_CoordinateAxisType"], ".+"),
    **dict.fromkeys(["geometry_type", "interpolation_name", "interpolation_description"], ".+"),
}
_FLAGS = {"flag_values", "flag_masks", "flag_meanings"}


def reasons(file: Any) -> dict[str, str]:
    """For each floating-point or packed variable, why it is no unknown; or "" if it is one."""
    found = variables(file)
    named: dict[int, str] = {}  # the attribute that names a variable, by the latter's id
    for owner in file, *found.values():
        group = file if owner is file else owner.group()
        for key in filter(_REFERENCE.fullmatch, owner.ncattrs()):
            named |= {id(resolved(name, group)): key for name in _references(owner, key)}
    return {path: _reason(path, v, named.get(id(v))) for path, v in found.items() if _is_real(v)}


def _references(owner: Any, key: str) -> list[str]:
    found = words(owner, key)
    if key in _WITH_VARIABLES_AS_KEYS:
        return [word.rstrip(":") for word in found]
    return [word for term, word in pairwise(["", *found]) if term not in _STATE_IN_FORMULAS]


def _is_real(variable: Any) -> bool:
    packed = {"scale_factor", "add_offset"} & set(variable.ncattrs())
    return is_numeric(variable) and bool(variable.dtype.kind == "f" or packed)


def _reason(path: str, variable: Any, named_in: str | None) -> str:
    attributes = variable.__dict__
    marks = (
        re.fullmatch(_MARKS[k], str(v).strip(), re.I) for k, v in attributes.items() if k in _MARKS
    )
    if variable.name in variable.dimensions or any(marks):
        return "coordinates"
    if named_in:
        return "coordinates" if named_in.endswith("coordinates") else f"named in {named_in}"
    if attributes.keys() & _FLAGS:
        return "flags"
    return "in a group" if "/" in path else ""
