"""The points that a run has simulated, by their checksums, so that it asks for none twice."""

import zlib

from attrs import Factory, define

from modulopt._arrays import Vector, chunks
from modulopt.geometry.space import Space

_KEPT = 500  # an older point is too far behind to come up again


def checksum(space: Space, x: Vector) -> float:
    """A whole number that tells one point from another. Under MPI this is collective."""
    crc = adler = space.comm.rank + 1
    for chunk in chunks(x.size):
        data = (x[chunk] + 0.0).data  # which makes −0 and 0 one point
        crc, adler = zlib.crc32(data, crc), zlib.adler32(data, adler)
    return space.allreduce(float(crc << 12 | adler % 4093))[0]


@define
class EvaluatedPoints:
    checksums: list[float] = Factory(list)
    failures: list[float] = Factory(list)  # of the points at which the simulator failed

    def add(self, mark: float, failed: bool = False) -> None:
        for marks in (self.checksums, self.failures) if failed else (self.checksums,):
            marks.append(mark)
            del marks[:-_KEPT]

    def __contains__(self, mark: float) -> bool:
        return mark in self.checksums
