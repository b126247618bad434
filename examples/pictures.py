"""The three plots, on the 4D-Var example. Run it as ``python -m examples.pictures FILE``."""

import argparse

from matplotlib.figure import Figure

import modulopt as mo
from examples.lorenz96_4dvar import TwinExperiment
from modulopt import plots


def main(path: str) -> Figure:
    experiment = TwinExperiment(40)
    metric = mo.MatrixMetric(experiment.precision)
    fun, x0 = mo.with_gradient(experiment.cost, metric), experiment.background
    histories = {name: mo.History() for name in ("M1QN3", "VA35", "M1QN3, Euclidean")}
    mo.M1QN3(inner_product=metric, listeners=[histories["M1QN3"]]).minimize(fun, x0)
    mo.VA35(inner_product=metric, listeners=[histories["VA35"]]).minimize(fun, x0)
    mo.M1QN3(listeners=[histories["M1QN3, Euclidean"]]).minimize(experiment.cost, x0)
    exact = mo.MoreThuente(curvature=0.1)
    mo.VA35(inner_product=metric, line_search=exact, listeners=[careful := mo.History()]).minimize(
        fun, x0
    )

    figure = Figure(figsize=(12, 3.5), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    plots.convergence(histories, "f", ax=left).set_title("4D-Var on Lorenz-96")
    plots.line_search(careful, 1, middle)
    plots.taylor_test(mo.check_gradient(fun, x0, metric), right)
    plots.taylor_test(mo.check_gradient(experiment.cost, x0, metric), right)
    figure.savefig(path, dpi=85)
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Plots of a run, a line search and a Taylor test")
    parser.add_argument("file", help="where to write the picture")
    main(parser.parse_args().file)
