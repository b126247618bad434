"""Imports of optional dependencies."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import `module`, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"this feature needs {package}, from modulopt's '{extra}' extra: "
            f'run pip install ".[{extra}]" in a clone, or pip install {package}'
        ) from error
