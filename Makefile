PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

# The versions in constraints.txt were tested on Python 3.11; `make CONSTRAINTS=` takes the newest instead.
CONSTRAINTS ?= -c constraints.txt

.PHONY: demo test lint docs bench

demo: $(VENV)/base-installed
	$(BIN)/ies-gym benchmark --loads sampled --episodes 20

test: $(VENV)/dev-installed
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadgroup

lint: $(VENV)/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p ies_gym
	$(BIN)/lint-imports --no-cache

# Always from nothing, as Sphinx warns only of the pages that it reads again.
docs: $(VENV)/dev-installed
	rm -rf build/docs build/doctrees
	$(BIN)/python -m sphinx --fail-on-warning --quiet --doctree-dir build/doctrees docs build/docs
	@echo "Open build/docs/index.html"

bench: $(VENV)/dev-installed
	$(BIN)/python -m benchmarks.speed

$(BIN)/pip:
	$(PYTHON) -c 'import sys; sys.exit("ies-gym needs Python 3.11 or newer: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

# An editable install is an import hook, which editors and type checkers cannot follow. This path they can.
$(VENV)/editors: | $(BIN)/pip
	mkdir -p $@ && ln -s "$(CURDIR)/ies_gym" $@/ies_gym
	$(BIN)/python -c 'import os, site; print(os.path.abspath("$@"), file=open(site.getsitepackages()[0] + "/ies-gym-editors.pth", "w"))'

$(VENV)/base-installed: pyproject.toml constraints.txt | $(VENV)/editors
	$(BIN)/pip install --quiet --disable-pip-version-check $(CONSTRAINTS) -e .
	touch $@

$(VENV)/dev-installed: pyproject.toml constraints.txt | $(VENV)/editors
	$(BIN)/pip install --quiet --disable-pip-version-check $(CONSTRAINTS) -e '.[dev]'
	touch $@ $(VENV)/base-installed
