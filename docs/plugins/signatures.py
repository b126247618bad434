"""A Griffe extension that gives each attrs class the signature that Python really has.

Griffe reads the source, in which a field is a call such as ``_arguments.real(1e-6, 0)``.
"""

import inspect
from typing import Any

import attrs
import griffe

from modulopt._arguments import Adaptive

_KINDS = {
    inspect.Parameter.POSITIONAL_OR_KEYWORD: griffe.ParameterKind.positional_or_keyword,
    inspect.Parameter.KEYWORD_ONLY: griffe.ParameterKind.keyword_only,
}


def written(value: Any) -> str:
    """A default, as a user would write it."""
    if isinstance(value, Adaptive):
        return "None"
    if attrs.has(type(value)):
        shown = (field for field in attrs.fields(type(value)) if field.init and field.repr)
        changed = (field for field in shown if getattr(value, field.name) != field.default)
        settings = (f"{field.alias}={written(getattr(value, field.name))}" for field in changed)
        return f"{type(value).__name__}({', '.join(settings)})"
    return repr(value.name if hasattr(value, "itemsize") else value)


class Signatures(griffe.Extension):
    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        if cls.name.startswith("_") or not any("frozen" in str(d.value) for d in cls.decorators):
            return
        real = griffe.dynamic_import(cls.path)
        hidden = {field.alias for field in attrs.fields(real) if field.name.startswith("_")}
        parameters = [
            griffe.Parameter(
                name,
                kind=_KINDS[given.kind],
                default=None if given.default is given.empty else written(given.default),
            )
            for name, given in inspect.signature(real.__init__).parameters.items()
            if name not in {"self", *hidden}
        ]
        own = griffe.Parameter("self", kind=griffe.ParameterKind.positional_or_keyword)
        cls.set_member(
            "__init__", griffe.Function("__init__", parameters=griffe.Parameters(own, *parameters))
        )
