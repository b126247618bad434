"""Which variables are unknowns, when the user names none. Those that describe a grid are not."""

import re
from typing import Any

from modulopt.files.netcdf.files import is_numeric, variables

# Attributes, of CF and of UGRID, that name other variables, and those that mark their own.
_REFERENCE = re.compile(
    r"(\w+_)?coordinates|\w+_connectivity|bounds|climatology|grid_mapping|cell_measures"
    r"|formula_terms"
)
_MARKS = {
    "units": r"degrees?_?(north|east|n|e)|\w+ +since +\d.*",
    "standard_name": r"(grid_)?(lat|long)itude|projection_[xy]\w*_coordinate|time",
    "axis": "[xyzt]",
    **dict.fromkeys(["cf_role", "formula_terms", "grid_mapping_name", "_CoordinateAxisType"], ".+"),
}


def reasons(file: Any) -> dict[str, str]:
    """For each floating-point or packed variable, why it is no unknown; or "" if it is one."""
    found, named = variables(file), dict[str, str]()
    for owner in file, *found.values():
        for key in filter(_REFERENCE.fullmatch, owner.ncattrs()):
            words = re.split(r"[\s,]+", str(owner.getncattr(key)))
            if key == "grid_mapping":  # whose keys are variables too
                words = [word.rstrip(":") for word in words]
            named |= {word.rpartition("/")[2]: key for word in words}
    return {path: _reason(path, v, named) for path, v in found.items() if _is_real(v)}


def _is_real(variable: Any) -> bool:
    packed = {"scale_factor", "add_offset"} & set(variable.ncattrs())
    return is_numeric(variable) and bool(variable.dtype.kind == "f" or packed)


def _reason(path: str, variable: Any, named: dict[str, str]) -> str:
    attributes = variable.__dict__
    marks = (
        re.fullmatch(_MARKS[k], str(v).strip(), re.I) for k, v in attributes.items() if k in _MARKS
    )
    if variable.name in variable.dimensions or any(marks):
        return "coordinates"
    if key := named.get(variable.name):
        return "coordinates" if key.endswith("coordinates") else f"named in {key}"
    return "in a group" if "/" in path else ""
