PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-all lint wheel

demo: $(VENV)/.installed
	$(BIN)/bbgc demo demo

# One test compiles the kernels first, so that the workers do not each compile them.
COMPILE := test_a_fit_with_every_structure_warms_all_kernels
# Each worker has a core to itself, so further BLAS threads would only spin.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q

test: $(VENV)/.installed-dev
	$(PYTEST) tests/bbgc_core -k $(COMPILE)
	$(PYTEST) -n 2 --dist worksteal -m "not soak" -k "not $(COMPILE)"

# The soak tests spend much of their time waiting, so they get a process more than there are cores.
test-all: test
	$(PYTEST) -n 3 --dist worksteal -m soak

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: $(VENV)/.installed-dev
	$(BIN)/python -m build --wheel

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@ $(VENV)/.installed
