"""The C kernel and libmodulopt. Where they cannot be built, modulopt installs without them."""

import os
import re
import sys
import sysconfig
from itertools import pairwise
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

FLAGS = ["-std=c11", "-fvisibility=hidden", "-pthread", "-Wall", "-Wextra", "-g0"]
# A free-threaded Python has no stable ABI.
STABLE_ABI = not sysconfig.get_config_var("Py_GIL_DISABLED")


def from_folder(name, folder, **options):
    sources, headers = (sorted(p.as_posix() for p in Path(folder).glob(f"*.{end}")) for end in "ch")
    return Extension(name, sources, depends=headers, optional=True, **options)


kernel = from_folder(
    "modulopt.quasi_newton._kernel",
    "modulopt/quasi_newton/kernel",
    define_macros=[("Py_LIMITED_API", "0x030B0000")] * STABLE_ABI,
    # A fused multiply-add would make a trial differ from the iterate that it becomes.
    extra_compile_args=[*FLAGS, "-O3", "-ffp-contract=off", "-fno-trapping-math"],
    extra_link_args=["-pthread", "-lm"],
    py_limited_api=STABLE_ABI,
)
library = from_folder(
    "modulopt.native.libmodulopt",
    "modulopt/native/library",
    extra_compile_args=[*FLAGS, "-O2"],
    extra_link_args=["-pthread", "-lm", "-ldl", "-Wl,-soname,libmodulopt.so", "-Wl,-z,nodelete"],
)


def without_run_paths(words):
    """The path may be in the option's own word, or in the next."""
    sets_path = re.compile(r"-Wl,(.*,)?(--?rpath|-R)([,=].*)?")
    return [
        word
        for before, word in pairwise(["", *words])
        if not sets_path.fullmatch(word) and before not in ("-Wl,-rpath", "-Wl,-R")
    ]


class Build(build_ext):
    """libmodulopt is an ordinary shared library, and no module of Python's."""

    def get_ext_filename(self, fullname):
        if fullname.rpartition(".")[2] == "libmodulopt":
            return str(Path(*fullname.split(".")).with_suffix(".so"))
        return super().get_ext_filename(fullname)

    def build_extensions(self):
        """Python's own link flags may name its lib/, where another Python would then look."""
        os.environ.pop("LD_RUN_PATH", None)
        self.compiler.runtime_library_dirs = []
        if hasattr(self.compiler, "linker_so"):
            self.compiler.linker_so = without_run_paths(self.compiler.linker_so)
        super().build_extensions()

    def run(self):
        super().run()
        if self.inplace:  # the library then lies in no Python's prefix
            Path("modulopt/native/editable.cfg").write_text(f"python = {sys.executable}\n", "utf-8")


setup(
    ext_modules=[kernel, library] if sys.platform == "linux" else [kernel],
    cmdclass={"build_ext": Build},
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if STABLE_ABI else {},
)
