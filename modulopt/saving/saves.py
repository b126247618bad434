"""A save: one file, and for large runs a folder of parts beside it.

Parts are written once, under names that are never used again, and become the save only when the
main file, replaced atomically, names them. Under MPI each rank's state is such a part, so that no
kill can mix two generations. Pairs kept on disk are parts too, and are shared by successive saves.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeAlias

from modulopt._arrays import Shape, Vector
from modulopt.geometry.space import Space
from modulopt.layouts.arrays import Layout
from modulopt.memory.base import Memory
from modulopt.parallel.communicator import Communicator
from modulopt.saving import container, layouts
from modulopt.saving.atomic import TOKEN_PATTERN, prepare, sync_directory, token
from modulopt.saving.codec import Codec
from modulopt.saving.container import Container
from modulopt.saving.signature import CAPACITY, Signature, mismatch

PathLike: TypeAlias = str | os.PathLike[str]


class Pairs(Protocol):
    """The pairs of a run, in the first `count` slots of a memory."""

    space: Space
    memory: Memory
    count: int
    filed: dict[int, Path]  # the slots whose pair a save has put in a file

    def store(self, slot: int, s: Vector, y: Vector) -> None: ...

    def fetch(self, slot: int) -> tuple[Vector, Vector]: ...


class Snapshot(NamedTuple):
    """What is to be saved. It holds the live state, not a copy."""

    codec: Codec
    state: Any
    pairs: Pairs | None = None
    to_come: Any = None  # a sample of any state that a part has yet to create


def _locate(path: PathLike) -> tuple[Path, Path]:
    """The main file, and the folder of its parts."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file name, not {type(path).__name__}")
    main = Path(path).resolve()
    return main, main.with_name(main.name + ".parts")


def require_savable(path: PathLike, space: Space, snapshot: Snapshot) -> None:
    """Raise now whatever would keep a run from being saved, but for a full disk."""
    described = layouts.describe(space.layout, space.scales)
    snapshot.codec.encode([described, snapshot.state, snapshot.to_come], [])
    prepare(_locate(path)[0])


def write_save(path: PathLike, space: Space, signature: Signature, snapshot: Snapshot) -> None:
    """Under MPI this is collective."""
    has_parts = snapshot.pairs is not None and snapshot.pairs.memory.saved_apart
    may_be_shared = has_parts and space.comm.size == 1
    with _in_turn(_locate(path)[0].parent) if may_be_shared else nullcontext():
        _write(path, space, signature, snapshot)


@contextmanager
def _in_turn(folder: Path) -> Iterator[None]:
    """Processes that save the same run to one path would otherwise prune each other's parts."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):  # where there are no locks, it is their risk
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def _write(path: PathLike, space: Space, signature: Signature, snapshot: Snapshot) -> None:
    codec, state, pairs, _ = snapshot
    comm = space.comm
    arrays = list[Vector]()
    generation = int(space.allreduce(int(token(), 16) if comm.rank == 0 else 0)[0])
    with comm.together():
        main, folder = _locate(path)
        header = {"traits": signature, "shape": space.shape, "state": codec.encode(state, arrays)}
        if layout := layouts.describe(space.layout, space.scales):
            header["form"] = codec.encode(layout, arrays)
        if pairs is not None:
            header["traits"] = {CAPACITY[pairs.memory.by_default]: pairs.memory.size, **signature}
        arrangement = [container.layout(array.dtype, array.shape) for array in arrays]
        needed: list[str] = []
        vectors: Iterable[Vector] = ()
        if pairs is not None and pairs.memory.saved_apart:
            needed = [_file_pair(pairs, slot, folder) for slot in range(pairs.count)]
            header["pair_files"] = list(needed)
        elif pairs is not None:
            header["first_pair"] = len(arrays)
            arrangement += 2 * pairs.count * [container.layout(space.dtype, (space.size,))]
            vectors = chain.from_iterable(map(pairs.fetch, range(pairs.count)))
        own = main
        if comm.size > 1:
            own = _made(folder) / f"rank{comm.rank}-state-{generation:012x}"
            needed.append(own.name)
        container.write(own, header, arrangement, chain(arrays, vectors))
    with comm.together():
        if comm.size > 1 and comm.rank == 0:
            manifest = {"traits": {"number of MPI ranks": comm.size}, "generation": generation}
            container.write(main, manifest, [], [])
    _prune(folder, needed, comm)


def _made(folder: Path) -> Path:
    if not folder.is_dir():
        folder.mkdir(exist_ok=True)
        sync_directory(folder.parent)
    return folder


def _file_pair(pairs: Pairs, slot: int, folder: Path) -> str:
    """See that the pair in `slot` has a file in `folder`, writing it only if it has none yet."""
    space, earlier = pairs.space, pairs.filed.get(slot)
    name = earlier.name if earlier else f"rank{space.comm.rank}-pair-{token()}"
    target = _made(folder) / name
    if earlier and not target.exists():
        with suppress(OSError):  # gone, or on another file system
            os.link(earlier, target)
            sync_directory(folder)
    if not target.exists():
        arrangement = 2 * [container.layout(space.dtype, (space.size,))]
        container.write(target, {"name": name}, arrangement, pairs.fetch(slot))
    pairs.filed[slot] = target
    return name


def _prune(folder: Path, needed: list[str], comm: Communicator) -> None:
    """Remove this rank's parts that the save does not name, and those of ranks that are gone."""
    for kind in "pair", "state":
        part = f"rank[0-9]*-{kind}-{TOKEN_PATTERN}"
        for file in [*folder.glob(part), *folder.glob(f".{part}.*.tmp")]:
            rank = file.name.lstrip(".").removeprefix("rank").partition("-")[0]
            if rank.isdigit() and int(rank) % comm.size == comm.rank and file.name not in needed:
                file.unlink(missing_ok=True)
    if not needed and comm.size == 1:
        with suppress(OSError):
            folder.rmdir()


class Save:
    """This rank's share of a save, opened but not yet read."""

    def __init__(self, file: Container, folder: Path) -> None:
        self._file, self._folder = file, folder
        self.header = file.header

    def require(self, signature: Signature) -> None:
        """Refuse the save unless it has this signature."""
        if problem := mismatch(
            self.header.get("traits", {"content": "a part of a save"}), signature
        ):
            raise self._file.refusal(problem)

    def verify(self) -> None:
        """Check all the data against their checksums, in constant memory."""
        self._file.verify()
        for name in self.header.get("pair_files", []):
            with _open_part(self._folder, name) as part:
                if part.header.get("name") != name:
                    raise part.refusal("it is corrupt: it holds another part of the save")
                part.verify()

    def layout(self) -> tuple[Shape, Layout, Vector | None]:
        """The shape of the run's space, the form of its x, and its scale."""
        shape = tuple(self.header["shape"])
        tree = Codec([]).decode(self.header.get("form", {"dict": []}), self._file.array)
        return shape, *layouts.rebuild(tree, shape)

    def pair_capacity(self) -> int:
        """The size of the memory that held the pairs."""
        signature = self.header["traits"]
        return int(signature.get(CAPACITY[0]) or signature[CAPACITY[1]])

    def state(self, codec: Codec) -> Any:
        """All that was saved but the pairs."""
        return codec.decode(self.header["state"], self._file.array)

    def load_pairs(self, pairs: Pairs, count: int) -> None:
        """Put the pairs in a new run's memory."""
        for slot in range(count):
            if "pair_files" in self.header:
                with _open_part(self._folder, self.header["pair_files"][slot]) as part:
                    pairs.store(slot, part.array(0), part.array(1))
                pairs.filed[slot] = part.path
            else:
                first = self.header["first_pair"] + 2 * slot
                pairs.store(slot, self._file.array(first), self._file.array(first + 1))


def _open_part(folder: Path, name: str) -> Container:
    try:
        return Container(folder / Path(name).name)
    except FileNotFoundError:
        raise ValueError(
            f"the save is incomplete: {folder / name} is missing. A save and its .parts folder "
            "must be copied and renamed together"
        ) from None


@contextmanager
def open_save(path: PathLike, comm: Communicator) -> Iterator[Save]:
    """Open a save. Under MPI this is collective."""
    generation = 0
    with comm.together():
        main, folder = _locate(path)
        if comm.size > 1 and comm.rank == 0:
            with Container(main) as file:
                Save(file, folder).require({"number of MPI ranks": comm.size})
                generation = file.header["generation"]
    name = f"rank{comm.rank}-state-{int(comm.reduce([generation], [])[0]):012x}"
    with comm.together(), Container(main) if comm.size == 1 else _open_part(folder, name) as file:
        save = Save(file, folder)
        save.require({"number of MPI ranks": comm.size})
        yield save
