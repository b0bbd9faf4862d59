# Each target sets up what it needs in .venv. Python 3.11 or later: make PYTHON=python3.12 demo
PYTHON ?= python3
BIN := .venv/bin
ONE_THREAD := OMP_NUM_THREADS=1 # for BLAS, which threads only slow down at these sizes
PYTEST := $(ONE_THREAD) $(BIN)/pytest -n auto --maxprocesses 4 --dist loadgroup

.PHONY: demo test test-long lint bench

demo: .venv/with-base
	$(BIN)/algoloop run

test: .venv/with-dev
	$(PYTEST)

test-long: .venv/with-dev
	$(PYTEST) --hypothesis-profile=long

lint: .venv/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/with-bench
	$(ONE_THREAD) $(BIN)/python -m tests.benchmarks.speed
	$(ONE_THREAD) $(BIN)/python -m tests.benchmarks.scaling

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/with-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -e ".$(if $(filter base,$*),,[$*])"
	@touch $@
