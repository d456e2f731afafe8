PYTHON ?= python3
BIN := .venv/bin
LOCK := requirements.lock
PINNED := --constraints $(LOCK) --build-constraints $(LOCK)

# The test that installs as a node does has no network, and takes its packages from here.
export UV_CACHE_DIR := $(CURDIR)/.venv/cache
# Tests start hundreds of processes, and each would compile Ray and Numba from source.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup demo lock minio test lint test-alone test-on-ray test-s3 test-floors

setup: .venv/installed

.venv/installed: pyproject.toml $(LOCK)
	$(PYTHON) -m venv .venv
	.venv/bin/pip download --quiet --constraint $(LOCK) --dest .venv/wheels uv
	.venv/bin/pip install --quiet --constraint $(LOCK) --no-index --find-links .venv/wheels uv
	.venv/bin/uv pip install --quiet --python .venv $(PINNED) --editable '.[dev]'
	touch $@

demo: setup
	$(BIN)/dupin-ray demo

# After a change to pyproject.toml. UPGRADE=--upgrade also moves the other pins to the newest releases.
lock:
	.venv/bin/uv pip compile --quiet pyproject.toml --all-extras --universal --python-version 3.11 --no-annotate \
		--custom-compile-command 'make lock' $(UPGRADE) --output-file $(LOCK)

minio: .venv/minio/bin/minio

.venv/minio/bin/minio: | setup
	micromamba create --quiet --yes --prefix $(CURDIR)/.venv/minio --override-channels --channel conda-forge minio-server

# Two halves, side by side. One takes the folders that are named here, and the other all the rest. The order lets the
# second half fill the kernels' cache before tests/cluster, where each Ray worker would otherwise compile them.
ON_RAY := tests/jobs tests/cluster
ALONE := $(addprefix --ignore ,$(ON_RAY))
# Of the second half, these run with Numba's checks on every index. All other tests run the kernels unchecked.
CHECKED := tests/kernels tests/read tests/search/test_peeling.py

test: setup
	$(MAKE) --no-print-directory --jobs 3 --output-sync --keep-going lint test-on-ray test-alone

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

test-on-ray: setup
	$(BIN)/pytest $(ON_RAY)

test-alone: setup
	$(BIN)/pytest $(ALONE) $(addprefix --ignore ,$(CHECKED))
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest $(CHECKED)

# `make test` has moto for its S3. These are the same tests on MinIO, and those of credentials, which moto does not check.
test-s3: minio
	TEST_S3=minio $(BIN)/pytest

.venv/floors/installed: pyproject.toml | setup
	.venv/bin/uv venv --quiet --clear --python .venv/bin/python .venv/floors
	.venv/bin/uv pip install --quiet --python .venv/floors --resolution lowest-direct --editable '.[dev]'
	touch $@

# The half that starts few Rays, on the oldest version of each package that pyproject.toml allows.
test-floors: .venv/floors/installed
	NUMBA_CACHE_DIR=$(CURDIR)/.venv/floors/numba .venv/floors/bin/pytest $(ALONE)
