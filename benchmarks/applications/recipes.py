"""The glue between modulopt and each package, read from the manual's page of recipes."""

import re
from pathlib import Path
from typing import Any

PAGE = Path(__file__).parents[2] / "docs" / "recipes.md"


def recipe(name: str) -> Any:
    """The function or class of this name, from the block of the page that defines it."""
    blocks = re.findall(r"^```python\n(.*?)^```", PAGE.read_text("utf-8"), re.M | re.S)
    (code,) = (block for block in blocks if re.search(rf"^(def|class) {name}\b", block, re.M))
    names: dict[str, Any] = {}
    exec(code, names)
    return names[name]
