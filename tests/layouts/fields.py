"""A problem in two named fields, one of them masked."""

import numpy as np
import xarray as xr

SEA = np.arange(16).reshape(4, 4) % 3 > 0
SCALE = {"salt": 0.1, "drag": 1e-4}
TRUTH = {"salt": 35 + 0.1 * np.sin(np.arange(16.0)).reshape(4, 4), "drag": np.r_[-1, 2, 3] * 1e-4}


def cost(x):
    """It gives NaN on land, and its fields in another order."""
    errors = {
        k: (np.ma.filled(x[k].data if hasattr(x[k], "dims") else x[k], np.nan) - TRUTH[k])
        / SCALE[k]
        for k in ("drag", "salt")
    }
    f = sum(np.nansum(np.cosh(e)) for e in errors.values())
    return f, {k: np.sinh(e) / SCALE[k] for k, e in errors.items()}


def masked():
    salt = np.ma.MaskedArray(np.where(SEA, 35.0, -9.0), ~SEA, fill_value=-1.0)
    return {"salt": salt, "drag": np.zeros(3)}


def dataset():
    salt = ("y", "x"), np.where(SEA, 35.0, np.nan), {"units": "g/kg", "range": np.r_[0, 40]}
    coords = {
        "y": ("y", np.linspace(0.1, 0.4, 4), {"axis": "Y"}),
        "x": list("abcd"),
        "depth": (("y", "x"), np.ones((4, 4), "f")),
        "time": np.datetime64("2001-02-03", "ns"),
    }
    return xr.Dataset(
        {"salt": salt, "drag": ("k", np.zeros(3))}, coords, {"title": "a", "v": (1, None)}
    )
