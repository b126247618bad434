"""Which listener hears which event."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from attrs import frozen

from modulopt.events import Event
from modulopt.geometry.base import peer_error
from modulopt.geometry.space import Space
from modulopt.simulator import StopOptimization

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


class Listener(ABC):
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


def _family(kind: type) -> list[type]:
    children: list[type] = kind.__subclasses__()
    return [kind, *(member for child in children for member in _family(child))]


class Dispatcher:
    """Holds the events of one transition until the run is in a state fit to be seen."""

    def __init__(self, listeners: Iterable[Callback], space: Space) -> None:
        self._space = space
        self._queue: list[Event | SavePoint] = []
        self.heard: dict[type, list[Callback]] = {}
        for listener in listeners:
            if not isinstance(listener, Listener):
                listener = on(Event, listener)
            if listener.every_rank or space.team.rank == 0:
                for kind in {member for root in listener.events for member in _family(root)}:
                    self.heard.setdefault(kind, []).append(listener)
        # Ranks may have different listeners, and must still make the same collective calls.
        self.active = space.any(bool(self.heard))

    def post(self, event: Event | SavePoint) -> None:
        """Queue an event of a type that is in `heard`."""
        self._queue.append(event)

    def deliver(self) -> tuple[bool, Exception | None]:
        """Empty the queue. Return whether a listener on any rank asked to stop, and its error."""
        stop, error = False, None
        while self._queue:
            event = self._queue.pop(0)
            for listener in self.heard[type(event)]:
                try:
                    listener(event)
                except StopOptimization:
                    stop = True
                except Exception as raised:
                    error = error or raised
        stops, errors = self._space.total(stop, error is not None)
        return stops > 0, (error or peer_error()) if errors else None
