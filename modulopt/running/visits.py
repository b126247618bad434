"""The points that a run has simulated, by their checksums, so that it asks for none twice."""

import zlib

from modulopt._arrays import Vector, chunks
from modulopt.geometry.space import Space

_KEPT = 500  # an older point is too far behind to come up again


def checksum(space: Space, x: Vector) -> float:
    """A whole number that tells one point from another. Under MPI this is collective."""
    crc = adler = space.team.rank + 1
    for chunk in chunks(x.size):
        data = (x[chunk] + 0.0).data  # which makes −0 and 0 one point
        crc, adler = zlib.crc32(data, crc), zlib.adler32(data, adler)
    return space.total(float(crc << 12 | adler % 4093))[0]


def remember(visits: list[float], mark: float) -> None:
    visits.append(mark)
    del visits[:-_KEPT]
