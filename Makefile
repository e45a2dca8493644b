PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

# The versions in constraints.txt were tested on Python 3.11; `make CONSTRAINTS=` takes the newest instead.
CONSTRAINTS ?= -c constraints.txt

.PHONY: demo test lint bench

demo: $(VENV)/base-installed
	$(BIN)/ies-gym benchmark

test: $(VENV)/dev-installed
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadgroup

# mypy cannot follow the mapping of agents, data and oracle under ies_gym, so it checks the built wheel.
lint: $(VENV)/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build dist
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir dist .
	$(BIN)/python -m zipfile -e dist/*.whl build/wheel
	cd build/wheel && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p ies_gym

bench: $(VENV)/dev-installed
	$(BIN)/python -m benchmarks.speed

$(BIN)/pip:
	$(PYTHON) -c 'import sys; sys.exit("ies-gym needs Python 3.11 or newer: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/base-installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check $(CONSTRAINTS) -e .
	touch $@

$(VENV)/dev-installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check $(CONSTRAINTS) -e '.[dev]'
	touch $@ $(VENV)/base-installed
