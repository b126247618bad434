"""Simulators with the classic calling sequence."""

import modulopt as mo


def simul_of(fun):
    def simul(indic, n, x, f, g, izs, rzs, dzs):
        if indic == 4:
            try:
                f, g[:] = fun(x)
            except mo.SimulationFailed:
                return -1, f
        return indic, f

    return simul
