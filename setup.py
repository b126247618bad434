"""The C kernel. It is optional: where it cannot be built, modulopt installs and runs on NumPy."""

from pathlib import Path

from setuptools import Extension, setup

SOURCES = Path("modulopt/quasi_newton/kernel")
# A fused multiply-add would make a trial differ from the iterate that it becomes.
FLAGS = (
    "-std=c11 -O3 -ffp-contract=off -fno-trapping-math -fvisibility=hidden -pthread -Wall -Wextra"
)

kernel = Extension(
    "modulopt.quasi_newton._kernel",
    sources=sorted(path.as_posix() for path in SOURCES.glob("*.c")),
    depends=sorted(path.as_posix() for path in SOURCES.glob("*.h")),
    define_macros=[("Py_LIMITED_API", "0x030B0000")],
    extra_compile_args=[*FLAGS.split(), "-g0"],
    extra_link_args=["-pthread", "-lm"],
    py_limited_api=True,
    optional=True,
)
setup(ext_modules=[kernel], options={"bdist_wheel": {"py_limited_api": "cp311"}})
