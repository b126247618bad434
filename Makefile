PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tests start hundreds of processes, each of which would compile modulopt anew.
unexport PYTHONDONTWRITEBYTECODE

KERNEL := $(wildcard modulopt/quasi_newton/kernel/*)
LIBRARY := $(wildcard modulopt/native/library/*)
BUILD := pyproject.toml setup.py $(KERNEL) $(LIBRARY)
# One BLAS thread for each worker: the tests' vectors are small.
PYTEST := -m pytest -q -n 2 --dist worksteal
# Most modules of the extras are never imported, so they are compiled only when they are.
PIP_INSTALL := pip install -q --no-compile
WITH_A_KERNEL := $(addprefix tests/,solvers quasi_newton stopping memory preconditioners geometry constraints layouts parallel running saving)
FLOORS := numpy==1.26.0 attrs==24.1.0 scipy==1.13.0

.PHONY: demo test test-all test-numpy test-floors test-clang sanitize lint docs bench applications applications-quick

demo: $(VENV)/core
	$(BIN)/python examples/lorenz96_4dvar.py

test: $(VENV)/with-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python $(PYTEST) --part 0

# The three targets that CI runs each take another part of the sweeps. This takes them all.
test-all: $(VENV)/with-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python $(PYTEST)
	OPENBLAS_NUM_THREADS=1 MODULOPT_NO_KERNEL=1 $(BIN)/python $(PYTEST) -m "not once" $(WITH_A_KERNEL)

# The tests of all that the kernel serves, without it.
test-numpy: $(VENV)/with-test
	OPENBLAS_NUM_THREADS=1 MODULOPT_NO_KERNEL=1 $(BIN)/python $(PYTEST) --part 1 --repeat $(WITH_A_KERNEL)

# The solvers, on the oldest releases that pyproject.toml admits, and the kernel that is built already.
test-floors: $(VENV)/floors/packages $(VENV)/with-test
	OPENBLAS_NUM_THREADS=1 $(VENV)/floors/bin/python $(PYTEST) --part 2 --repeat \
	  tests/solvers tests/quasi_newton tests/stopping tests/scipy_method tests/classic \
	  tests/bundle/test_n1cv2.py tests/saving/test_format_1.py

# The tests of the C, on a copy that is built with other settings.
define on_a_copy
	rm -rf build/$@ && mkdir -p build/$@
	cp -r modulopt benchmarks tests conftest.py setup.py pyproject.toml README.md LICENSE build/$@
	cd build/$@ && rm -f modulopt/*/*.so && $(1) $(abspath $(BIN))/python setup.py -q build_ext -i && \
	  $(2) $(abspath $(BIN))/python -m modulopt --version | grep 'with the C kernel' && \
	  $(2) PYTHONPATH=$$PWD $(abspath $(BIN))/python $(PYTEST) $(3)
endef

test-clang: $(VENV)/with-test
	$(call on_a_copy,CC=clang LDSHARED='clang -shared' CFLAGS=-Werror,,tests/quasi_newton/test_kernel.py tests/native/test_ask_tell.py)

SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all
sanitize: $(VENV)/with-test
	$(call on_a_copy,CFLAGS='$(SANITIZERS)',DRIVER_FLAGS='$(SANITIZERS)' ASAN_OPTIONS=detect_leaks=0 \
	  LD_PRELOAD=$$($(CC) -print-file-name=libasan.so),tests/quasi_newton/test_kernel.py tests/classic tests/native)

lint: $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(CC) -std=c11 -Wall -Wextra -Werror -fsyntax-only -DPy_LIMITED_API=0x030B0000 \
	  -I$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("include"))') $(filter %.c,$(KERNEL) $(LIBRARY))

docs: $(VENV)/with-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# The counts run one process on each core. The timings leave BLAS its threads.
bench: $(VENV)/with-bench
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.simulations
	for name in verdicts imperfect bundle_verdicts speed defaults linked ranks bounds inversions priors nonsmooth duals networks constrained scale; do $(BIN)/python -m benchmarks.$$name || exit; done

APPLICATIONS := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.applications
applications: $(VENV)/with-applications
	$(APPLICATIONS) $(ARGUMENTS)

applications-quick: $(VENV)/with-test
	$(APPLICATIONS) --quick

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/core: $(BUILD) | $(BIN)/python
	$(BIN)/python -m $(PIP_INSTALL) -e .
	touch $@

$(VENV)/with-%: $(BUILD) | $(BIN)/python
	$(BIN)/python -m $(PIP_INSTALL) -e ".[$*]"
	touch $@

# mypy needs the packages that the tests use.
$(VENV)/with-lint: $(BUILD) | $(BIN)/python
	$(BIN)/python -m $(PIP_INSTALL) -e ".[test,lint]"
	touch $@ $(VENV)/with-test $(VENV)/with-docs

$(VENV)/floors/packages: pyproject.toml | $(BIN)/python
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m $(PIP_INSTALL) $(FLOORS) pytest pytest-xdist hypothesis
	touch $@
