"""The command `config`, which says where libmodulopt and its header are."""

import sys
import sysconfig
from argparse import Namespace
from pathlib import Path

from modulopt.cli.commands import complain

_FOLDER = Path(__file__).resolve().parents[1] / "native"
_ANSWERS = {
    "cflags": f"-I{_FOLDER}",
    "libs": f"-L{_FOLDER} -Wl,-rpath,{_FOLDER} -lmodulopt",
    "fortran-module": str(_FOLDER / "modulopt.f90"),
    "pkg-config-path": str(_FOLDER),
    "cmake-dir": str(_FOLDER),
}
MEANINGS = {
    "cflags": "the flag that finds modulopt.h",
    "libs": "the flags that link the library",
    "fortran-module": "the source of the Fortran module, to compile with your program",
    "pkg-config-path": "the folder of modulopt.pc, for PKG_CONFIG_PATH",
    "cmake-dir": "the folder of the CMake package, for modulopt_DIR",
}


def config(options: Namespace) -> int:
    if not options.wanted:
        raise ValueError(f"config needs one or more of --{', --'.join(MEANINGS)}")
    if not (_FOLDER / "libmodulopt.so").exists():
        raise ValueError(
            "libmodulopt was not built. It needs Linux, and a C compiler while modulopt is "
            "installed: install gcc, and then modulopt again, with pip's --no-cache-dir or "
            "uv's --no-cache"
        )
    print(" ".join(_ANSWERS[name] for name in options.wanted))
    if "libs" in options.wanted:
        for note in _notes():
            complain(note)
    return 0


def _notes() -> list[str]:
    """What would keep a linked program from starting this Python."""
    notes, version = [], f"python{sysconfig.get_config_var('LDVERSION')}"
    prefix, base = tuple(_FOLDER.parents)[4:5], Path(sys.base_prefix)
    if prefix != (Path(sys.prefix).resolve(),) or not (prefix[0] / "bin" / "python3").exists():
        notes.append(
            "the library lies outside this Python's prefix. For your program to use this Python, "
            f"run it with MODULOPT_PYTHON={sys.executable}"
        )
    if not any(
        any(base.glob(f"{at}/lib{version}.so*")) for at in ("lib", "lib64", "lib/*-linux-*")
    ):
        notes.append(
            f"this Python has no shared lib{version}.so, which a program will need. Install it "
            f"(Debian's package is lib{version}, and conda-forge's is libpython), or name another "
            "Python in MODULOPT_PYTHON"
        )
    if any(letter.isspace() for letter in str(_FOLDER)):
        notes.append(
            "a shell will split these flags at the space in their path: use pkg-config or CMake"
        )
    return notes
