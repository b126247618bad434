"""Salinity and bottom drag in a basin, from a NetCDF file to maps with error bars.

Run it as ``python -m examples.basin_inversion FOLDER``. It needs the netcdf, scipy and plot extras.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sparse
import xarray as xr
from matplotlib.figure import Figure
from scipy.sparse.linalg import splu

import modulopt as mo
from modulopt import plots

SPREAD = {"salt": 0.1, "drag": 3e-4}  # the prior's standard deviations
BOUNDS = {"drag": (1e-4, None)}  # the flux is infinite with no drag
SALT_ERROR, FLUX_ERROR, MOORINGS = 0.01, 0.003, 14


def write_first_guess(path: Path | str, rows: int) -> None:
    """Two uniform fields, with fill values on the coast and on an island."""
    lat, lon = np.linspace(40, 46, rows), np.linspace(0, 9, rows * 3 // 2)
    y, x = np.meshgrid(lat - 43, lon - 4.5, indexing="ij")
    sea = (np.hypot(x / 1.5, y) < 2.8 + 0.25 * np.sin(2 * x)) & (np.hypot(x - 1, y + 0.4) > 0.7)
    fields = {
        name: (("lat", "lon"), np.where(sea, value, np.nan), {"units": units})
        for name, value, units in [("salt", 35.0, "g/kg"), ("drag", 2.5e-3, "1")]
    }
    xr.Dataset(fields, {"lat": lat, "lon": lon}).to_netcdf(path)


class Basin:
    """A Matérn prior whose correlations go round the land, and moorings with two instruments."""

    def __init__(self, guess: Any) -> None:
        self.guess, self.sea = guess, guess.salt.notnull().values
        cells = np.full(self.sea.shape, -1)
        cells[self.sea] = np.arange(size := int(self.sea.sum()))
        ends = np.hstack([[a[:-1].ravel(), a[1:].ravel()] for a in (cells, cells.T)])
        ends = ends[:, (ends >= 0).all(axis=0)]
        eye = sparse.eye_array(size, format="csr")
        differences = eye[ends[0]] - eye[ends[1]]
        self._root = (eye + (len(cells) / 6) ** 2 * differences.T @ differences).tocsc()
        self._solve = splu(self._root).solve
        self._norms = np.linalg.norm(self._solve(np.eye(size)), axis=1)  # for unit variances

        rng = np.random.default_rng(1)
        self.moorings = rng.choice(size, MOORINGS, replace=False)
        draws = {k: self._solve(rng.standard_normal(size)) / self._norms for k in SPREAD}
        self.truth = guess + self._fields({k: SPREAD[k] * draws[k] for k in SPREAD})
        salt, _, flux = self._instruments(self.truth)
        self._salt = salt + SALT_ERROR * rng.standard_normal(MOORINGS)
        self._flux = flux + FLUX_ERROR * rng.standard_normal(MOORINGS)

    def _fields(self, values: dict[str, Any]) -> Any:
        fields = self.guess.copy(deep=True)
        for name, at_sea in values.items():
            fields[name].values[self.sea] = at_sea
        return fields

    def _instruments(self, x: Any) -> tuple[Any, Any, Any]:
        salt, drag = (x[name].values[self.sea][self.moorings] for name in SPREAD)
        return salt, drag, 0.3 * np.sqrt(2.5e-3 / drag) * (salt - 34)

    def prior(self, v: Any) -> Any:
        """B v."""
        smooth = {k: self._solve(self._solve(v[k].values[self.sea] / self._norms)) for k in SPREAD}
        return self._fields({k: SPREAD[k] ** 2 * smooth[k] / self._norms for k in SPREAD})

    def cost(self, x: Any) -> tuple[float, Any]:
        f, g = 0.0, {}
        for name, spread in SPREAD.items():
            white = self._root @ (
                (x[name] - self.guess[name]).values[self.sea] * self._norms / spread
            )
            f, g[name] = f + white @ white / 2, self._root @ white * self._norms / spread
        salt, drag, flux = self._instruments(x)
        misfits = (salt - self._salt) / SALT_ERROR, (flux - self._flux) / FLUX_ERROR
        pull = misfits[1] / FLUX_ERROR * flux
        g["salt"][self.moorings] += misfits[0] / SALT_ERROR + pull / (salt - 34)
        g["drag"][self.moorings] -= pull / (2 * drag)
        return f + np.square(misfits).sum() / 2, self._fields(g)


def main(folder: Path, rows: int = 40) -> tuple[Basin, mo.Result, Any]:
    folder.mkdir(exist_ok=True)
    write_first_guess(folder / "x0.nc", rows)
    basin = Basin(x0 := xr.load_dataset(folder / "x0.nc"))

    print(repr(mo.check_gradient(basin.cost, x0, scale=SPREAD)))
    solver = mo.M1QN3(preconditioner=mo.OperatorPreconditioner(basin.prior))
    print(result := solver.minimize(basin.cost, x0, scale=SPREAD, bounds=BOUNDS))
    print(modes := mo.hessian_modes(basin.cost, result.x, prior=basin.prior))
    deviation = modes.variances({name: spread**2 for name, spread in SPREAD.items()}) ** 0.5
    result.x.to_netcdf(folder / "estimate.nc")

    figure = Figure(figsize=(13, 5.2), layout="constrained")
    axes = figure.subplot_mosaic("abs;cds", width_ratios=[1, 1, 0.8])
    north, east = (k[basin.moorings] for k in np.nonzero(basin.sea))
    for name, panels in zip(SPREAD, ("ab", "cd"), strict=True):
        maps = {name: (result.x, "viridis"), f"{name}: standard deviation": (deviation, "magma")}
        for panel, (title, (fields, colours)) in zip(panels, maps.items(), strict=True):
            fields[name].plot(ax=axes[panel], cmap=colours, cbar_kwargs={"label": ""})
            axes[panel].plot(x0.lon[east], x0.lat[north], "w+")
            axes[panel].set(title=title, facecolor="lightgrey")
    plots.spectrum(modes, axes["s"])
    figure.savefig(folder / "basin.png", dpi=80)
    return basin, result, deviation


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="A masked two-field inversion, with error bars")
    parser.add_argument("folder", type=Path, help="where to write the files and the picture")
    main(parser.parse_args().folder)
