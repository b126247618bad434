"""A model of two fields that talks to the command through NetCDF files."""

from pathlib import Path

import numpy as np

from modulopt.files.netcdf.files import library
from tests.cli.driving import GO_ON, modulopt

Dataset = library().Dataset
LAND = np.arange(12).reshape(1, 3, 4) % 5 == 0
TRUTH = {
    "salt": 35 + 0.1 * np.sin(np.arange(12)).reshape(LAND.shape),
    "drag": np.r_[-1, 2, 3] * 1e-4,
}
SCALE = {"salt": 0.1, "drag": 1e-4}
INIT = "init run x0.nc --scale salt=0.1 --scale drag=1e-4"


def write_x0(form="NETCDF4", salt="f8", drag="f8"):
    with Dataset("x0.nc", "w", format=form) as file:
        file.title = "a basin"
        for name, size in {"time": None, "y": 3, "x": 4, "two": 2}.items():
            file.createDimension(name, size)
        file.createVariable("time", "f8", "time").units = "months since 2000-01-01"
        file.createVariable("y", "f4", "y").bounds = "y_bnds"
        file["time"][:], file["y"][:] = [1.5], [0.1, 0.2, 0.3]
        file.createVariable("y_bnds", "f8", ("y", "two"))[:] = 7
        file.createVariable("land", "i1", ("y", "x"), fill_value=-1)[:] = LAND[0]
        field = file.createVariable("salt", salt, ("time", "y", "x"), fill_value=-999)
        field.units = "g/kg"
        if salt == "i2":
            field.scale_factor, field.add_offset = 0.05, 30.0
        field.valid_min = np.array(1, salt)
        field[:] = np.ma.MaskedArray(np.full(LAND.shape, 35.0), LAND)
        file.createVariable("drag", drag, "y")[:] = 0
        if form == "NETCDF4":
            file.createGroup("notes").createVariable("version", "i4")[...] = 3


def simulate(names=("drag", "salt")):
    """g has its dimensions in the opposite order, and no coordinates."""
    f = 0.0
    with Dataset("run/x.nc") as x, Dataset("run/g.nc", "w", format="NETCDF3_CLASSIC") as g:
        for name, dimension in x.dimensions.items():
            g.createDimension(name, len(dimension))
        for name in names:
            error = (x[name][:].astype(float) - TRUTH[name]) / SCALE[name]
            error = np.ma.MaskedArray(error.filled(0), error.mask)
            f += np.cosh(error).sum()
            g.createVariable(name, "f8", x[name].dimensions[::-1])[:] = (
                np.sinh(error).T / SCALE[name]
            )
    Path("run/f.txt").write_text(repr(float(f)))
    return int(Path("run/simulation").read_text())


def finish(**options):
    while (code := modulopt(f"tell run {simulate(**options)}")) == GO_ON:
        pass
    return code
