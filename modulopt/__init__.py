"""Limited-memory quasi-Newton and bundle solvers for expensive simulations, in any metric.

The public interface is the names in ``__init__.pyi``. The modules behind them may change. Each is
imported when it is first used, since a class takes about a millisecond and most programs use few.
"""

import importlib as _importlib
import pkgutil as _pkgutil
import re as _re

__version__ = "0.1.0"

_STUB = _pkgutil.get_data(__name__, "__init__.pyi").decode()
_MODULES = {name: module for module, name in _re.findall(r"^from (\S+) import (\w+)", _STUB, _re.M)}

__all__ = sorted(_MODULES)


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'modulopt' has no attribute {name!r}")
    value = globals()[name] = getattr(_importlib.import_module(_MODULES[name]), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *_MODULES})
