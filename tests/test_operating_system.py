"""Systems that answer otherwise than this one."""

import errno
import os
import stat
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

import modulopt as mo
from tests.problems import R0, rosenbrock


@pytest.mark.parametrize(
    ("group", "file"),
    [
        ("0::/job", "job/memory.max"),
        ("0::/job/step/task", "job/memory.max"),
        ("0::/job", "memory.max"),
        ("3:cpu:/a\n2:memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_the_least_limit_of_the_cgroups_holds(group, file, monkeypatch):
    files = {
        "/proc/meminfo": "MemAvailable: 99999999 kB\nSwapFree: 0 kB",
        "/proc/self/cgroup": group,
        f"/sys/fs/cgroup/{file}": "100000000\n",
    }
    monkeypatch.setattr(Path, "read_text", lambda path: files.get(str(path), "max\n"))
    with pytest.raises(MemoryError, match=r"0\.1 GiB is available"):
        mo.M1QN3().start(np.ones(2_000_000))


@pytest.mark.parametrize(("use", "fits"), [("anon", False), ("file", True)])
def test_what_a_cgroup_uses_is_subtracted_but_for_its_page_cache(use, fits, monkeypatch):
    files = {
        "/proc/meminfo": "MemAvailable: 99999999 kB\nSwapFree: 0 kB",
        "/sys/fs/cgroup/memory.max": "1000000000",
        "/sys/fs/cgroup/memory.current": "900000000",
        "/sys/fs/cgroup/memory.stat": f"{use} 900000000\nshmem 0",
    }
    monkeypatch.setattr(Path, "read_text", lambda path: files.get(str(path), "max\n"))
    with nullcontext() if fits else pytest.raises(MemoryError, match=r"0\.1 GiB is available"):
        assert not mo.M1QN3().start(np.ones(2_000_000)).done


def test_a_directory_that_cannot_be_synced(tmp_path, monkeypatch):
    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "fsync", fsync)
    mo.M1QN3().start(R0).save(tmp_path / "run")
    assert mo.M1QN3().resume(tmp_path / "run").ask().tolist() == R0.tolist()


@pytest.mark.parametrize("code", [errno.EOPNOTSUPP, errno.EINVAL, errno.ENOSPC])
def test_space_that_cannot_be_claimed(code, tmp_path, monkeypatch):
    def decline(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "posix_fallocate", decline, raising=False)
    solver = mo.M1QN3(memory=mo.DiskMemory(5, tmp_path))
    if code == errno.ENOSPC:
        with pytest.raises(OSError, match="No space"):
            solver.start(R0)
    else:
        assert solver.minimize(rosenbrock, R0).success
