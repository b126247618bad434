"""What a listener is, and how it chooses its events."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from attrs import frozen

from modulopt._subclassing import Subclassable
from modulopt.running.events import Event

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


class Listener(Subclassable, ABC):
    """A listener that chooses its events. Any callable is a listener too, and hears them all.

    An event that nobody hears is never built, so naming few types spares copies of x and g.

    Attributes
    ----------
    events : tuple of type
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

    events: tuple[type, ...] = (Event,)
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


def on(events: type[Event] | Iterable[type[Event]], callback: Callback) -> Listener:
    """Subscribe a function to one type of event, or to several.

    Examples
    --------
    >>> count = mo.on(mo.Iterated, lambda event: print(event.iteration))
    >>> _ = mo.M1QN3(max_iterations=2, listeners=[count]).minimize(rosenbrock, [-1.2, 1])
    1
    2
    """
    types = tuple(events) if isinstance(events, Iterable) else (events,)
    if not all(isinstance(kind, type) and issubclass(kind, Event) for kind in types):
        raise TypeError(f"events must be types of event, such as modulopt.Iterated, not {events!r}")
    if not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    return _Subscription(callback, types)
