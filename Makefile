PYTHON ?= python3
VENV ?= .venv
export MODULOPT_DATA ?= ../shared/reference/data
BIN := $(VENV)/bin

.PHONY: demo test lint docs bench

demo: $(VENV)/core
	$(BIN)/python examples/lorenz96_4dvar.py

# One BLAS thread for each worker: the tests' vectors are small.
test: $(VENV)/with-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2

lint: $(VENV)/with-test $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/with-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# The counts run one process on each core. The timings leave BLAS its threads.
bench: $(VENV)/with-bench
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.simulations
	for name in speed bounds nonsmooth scale; do $(BIN)/python -m benchmarks.$$name || exit; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
