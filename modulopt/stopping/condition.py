"""One inequality of a stopping test, which both decides and explains."""

from typing import NamedTuple


class Condition(NamedTuple):
    """It is true if the value is at most the limit."""

    name: str
    value: float
    limit: float

    def __bool__(self) -> bool:
        return bool(self.value <= self.limit)

    def __str__(self) -> str:
        return f"{self.name} is {self.value:.3g}, {'within' if self else 'above'} {self.limit:.3g}"


def ratio(top: float, bottom: float) -> float:
    """A quotient of sizes, in which 0 / 0 is 0."""
    return top / bottom if bottom else float("inf") if top else 0.0


def sentence(*clauses: object) -> str:
    """Conditions, or other clauses, as one sentence."""
    text = "; ".join(map(str, clauses))
    return f"{text[:1].upper()}{text[1:]}." if text.startswith("the ") else f"{text}."
