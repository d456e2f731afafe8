PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup demo test

setup: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	touch $@

demo: setup
	$(BIN)/dupin-ray demo

test: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest tests/kernels tests/read tests/search/test_peeling.py --ignore tests/read/test_datasets.py
	$(BIN)/pytest
