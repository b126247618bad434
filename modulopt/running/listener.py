"""What a listener is, and how it chooses its events."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, overload

from attrs import frozen

from modulopt._subclassing import Subclassable
from modulopt.running.events import Event

E = TypeVar("E", bound=Event)
Callback: TypeAlias = Callable[[Any], object]


@frozen(kw_only=True)
class SavePoint:
    """An offer to save, made after each simulation and at the end.

    It acts on the live run, so it is not an Event, and only a Checkpoint receives it.
    """

    simulations: int
    done: bool
    save: Callable[[Any], None]
    agree: Callable[[bool], bool]
    began: float
    saved_at: dict[Any, float]
    folder: Path = Path()  # the working directory as the run began, which a simulator may leave


class Listener(Subclassable, ABC):
    """A listener that chooses its events. Any callable is a listener too, and hears them all.

    An event that nobody hears is never built, so naming few types spares copies of x and g.

    Attributes
    ----------
    events : type, or tuple of type
        The types to hear, with their subclasses.
    every_rank : bool
        Under MPI, whether to run on all ranks or only on rank 0.

    Examples
    --------
    >>> class Farewell(mo.Listener):
    ...     events = (mo.Finished,)
    ...     def __call__(self, event):
    ...         print(event.result.status.name)
    >>> _ = mo.M1QN3(listeners=[Farewell()]).minimize(rosenbrock, [-1.2, 1])
    CONVERGED
    """

    events: type | tuple[type, ...] = (Event,)
    every_rank: bool = True

    @abstractmethod
    def __call__(self, event: Any) -> None:
        """Take an event. Raising StopOptimization ends the run with a result."""


@frozen
class _Subscription(Listener):
    callback: Callback
    events: tuple[type[Event], ...]

    def __call__(self, event: Event) -> None:
        self.callback(event)


def _as_types(events: Any, name: str, bases: tuple[type, ...]) -> tuple[Any, ...]:
    types = tuple(events) if isinstance(events, Iterable) else (events,)
    if not all(isinstance(kind, type) and issubclass(kind, bases) for kind in types):
        raise TypeError(f"{name} must be types of event, such as modulopt.Iterated, not {events!r}")
    return types


def events_of(listener: Listener) -> tuple[type, ...]:
    return _as_types(listener.events, f"{type(listener).__name__}.events", (Event, SavePoint))


@overload
def on(events: type[E], callback: Callable[[E], object]) -> Listener: ...
@overload
def on(events: Iterable[type[Event]], callback: Callback) -> Listener: ...
def on(events: type[Event] | Iterable[type[Event]], callback: Callback) -> Listener:
    """Subscribe a function to one type of event, or to several.

    Examples
    --------
    >>> count = mo.on(mo.Iterated, lambda event: print(event.iteration))
    >>> _ = mo.M1QN3(max_iterations=2, listeners=[count]).minimize(rosenbrock, [-1.2, 1])
    1
    2
    """
    types = _as_types(events, "events", (Event,))
    if not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    return _Subscription(callback, types)
