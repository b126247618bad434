"""As users build against the library, and as it starts its Python."""

import ctypes
import graphlib
import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

import modulopt as mo
from modulopt.native.view import STATUSES
from tests.native.programs import HERE, NATIVE, built, config, rows, run
from tests.processes import ENVIRONMENT

pytestmark = pytest.mark.usefixtures("in_scratch")


def output_of(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_cmake_with_single_precision_any_rank_and_wide_integers():
    if not (shutil.which("cmake") and shutil.which("gfortran")):
        pytest.skip("cmake or gfortran is not installed")
    Path("CMakeLists.txt").write_text(f"""
        cmake_minimum_required(VERSION 3.16)
        project(model C Fortran)
        find_package(modulopt 0.5 REQUIRED)
        add_executable(single {HERE}/single.f90)
        target_link_libraries(single modulopt::fortran)
        add_executable(in_c {HERE}/m1qn3.c)
        target_link_libraries(in_c modulopt::modulopt m)
    """)
    flags = os.environ.get("DRIVER_FLAGS", "")
    own = [f"-DCMAKE_{language}_FLAGS={flags}" for language in ("C", "Fortran")]
    output_of("cmake", f"-Dmodulopt_DIR={config('--cmake-dir')[0]}", *own, ".")
    output_of("cmake", "--build", ".")
    output = run("./single").stdout
    f, *x = rows(output, "single")[0]
    np.testing.assert_allclose(x, np.maximum(1, np.arange(1, 9) / 4), atol=2e-3)
    assert f == pytest.approx(np.cosh(np.subtract(x, 1)).sum())
    np.testing.assert_allclose(rows(output, "wide")[0], [1, -1, 3, 1, 2, 3], atol=1e-6)
    assert output.endswith(f"{mo.__version__}\n")


def test_the_header_and_the_module_have_this_version_and_every_status():
    header, module = ((NATIVE / f"modulopt.{end}").read_text() for end in ("h", "f90"))
    version = re.findall(r'#define MODULOPT_VERSION\w* "?([\d.]+)', header)
    assert version == [mo.__version__, *mo.__version__.split(".")]
    assert set(STATUSES) == {"RUNNING", *mo.Status.__members__}
    for number, name in enumerate(STATUSES):
        assert re.search(rf"MODULOPT_{name} = {number}\b", header)
        assert f"modulopt_{name.lower()} = {number}\n" in module


@pytest.mark.parametrize("flag", ["-fno-underscoring", "-fsecond-underscore"])
def test_other_spellings_of_the_names(flag):
    assert rows(run(built("m1qn3.f90", flag), 1, 0, 0, 0, 6, 500).stdout, "end")[0][0] == 1


def test_what_the_module_of_release_0_4_calls_is_still_there():
    config("--libs")
    has_size = ctypes.CDLL(NATIVE / "libmodulopt.so").modulopt_has_size
    assert [has_size(b"x", ctypes.c_int64(3), ctypes.c_int64(n)) for n in (3, 4)] == [1, 0]


def test_no_path_of_the_builder_is_in_the_binaries():
    config("--libs")
    for binary in NATIVE.parent.rglob("*.so"):
        assert not re.search(r"\((RUNPATH|RPATH)\)", output_of("readelf", "-d", binary))


def test_the_files_of_the_library_call_one_another_in_no_circle():
    owners, wanted = {}, {}
    for source in (NATIVE / "library").glob("*.c"):
        output_of("cc", "-std=c11", "-c", source, "-o", "one.o")
        symbols = [line.split()[-2:] for line in output_of("nm", "-g", "one.o").splitlines()]
        owners |= {name: source.name for kind, name in symbols if kind not in "Uw"}
        wanted[source.name] = [name for kind, name in symbols if kind == "U"]
    calls = {file: {owners[n] for n in names if n in owners} for file, names in wanted.items()}
    assert calls["ask_tell.c"] == {"guest.c", "message.c"}
    graphlib.TopologicalSorter(calls).prepare()


def test_python_starts_as_its_executable_would():
    """With sitecustomize from PYTHONPATH, its variables, and no libpython but its own."""
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text(
        "import sys\n"
        "print(sys.flags.no_user_site, int(sys.dont_write_bytecode), sys.prefix, flush=True)"
    )
    Path("foreign.c").write_text("int nothing;")
    output_of("cc", "-shared", "foreign.c", "-o", f"site/{sysconfig.get_config_var('INSTSONAME')}")
    variables = {"PYTHONNOUSERSITE": "1", "PYTHONDONTWRITEBYTECODE": "1", "PYTHONHOME": "/nowhere"}
    paths = dict.fromkeys(["PYTHONPATH", "LD_LIBRARY_PATH"], str(Path("site").absolute()))
    output = run(built("m1qn3.c", "-std=c11"), "plain", **variables, **paths).stdout
    assert output.startswith(f"1 1 {sys.prefix}\nend 1 ")


@pytest.mark.parametrize(
    ("function", "expected"), [("by_ask_and_tell", [-1, 0, 0, 3]), ("by_m1qn3", [1, 1, 1, 0])]
)
def test_ctrl_c_under_a_python_host_loses_nothing_and_reaches_the_host(function, expected):
    library, seen = ctypes.CDLL(built("interrupted.c", "-shared", "-fPIC")), (4 * ctypes.c_double)()
    former = signal.signal(signal.SIGINT, signal.default_int_handler)

    def call_and_go_on():
        getattr(library, function)(seen)
        for _ in range(1000):
            pass

    try:
        with pytest.raises(KeyboardInterrupt):
            call_and_go_on()
    finally:
        signal.signal(signal.SIGINT, former)
    assert list(seen) == expected


def test_ctrl_c_before_the_first_call_does_not_end_the_host():
    script = """if True:
        import ctypes, signal, sys
        signal.signal(signal.SIGINT, signal.default_int_handler)
        library, seen = ctypes.CDLL(sys.argv[1]), (3 * ctypes.c_double)()
        ctypes.c_int.in_dll(library, "interrupted_at").value = 1
        try:
            library.by_m1qn3(seen)
            sum(k for k in range(1000))
        except KeyboardInterrupt:
            print(*seen)
    """
    library = built("interrupted.c", "-shared", "-fPIC")
    assert (
        run(sys.executable, "-c", script, library, PYTHONPATH=ENVIRONMENT["PYTHONPATH"]).stdout
        == "1.0 1.0 1.0\n"
    )
