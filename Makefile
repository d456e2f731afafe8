PYTHON ?= python3
BIN := .venv/bin
LOCK := requirements.lock
PINNED := --constraints $(LOCK) --build-constraints $(LOCK)
PARTS := test-cluster test-remote test-local test-checked

# The test that installs as a node does has no network, and takes its packages from here.
export UV_CACHE_DIR := $(CURDIR)/.venv/cache
# That install, and every other process, takes its compiled kernels from here.
export NUMBA_CACHE_DIR ?= $(CURDIR)/.venv/numba
# Tests start hundreds of processes, and each would compile Ray and Numba from source.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup demo lock minio test lint $(PARTS) test-hosts test-s3 test-floors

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

# The parts run side by side. They outnumber two cores, so that no core idles while a test waits for Ray.
CLUSTER := tests/cluster
REMOTE := tests/jobs tests/remote
# These run with Numba's checks on every index. All other tests run the kernels unchecked.
CHECKED := tests/kernels tests/read tests/search/test_peeling.py

test: setup
	$(MAKE) --no-print-directory --jobs --output-sync --keep-going lint $(PARTS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

test-cluster: setup
	$(BIN)/pytest $(CLUSTER)

test-remote: setup
	$(BIN)/pytest $(REMOTE)

test-local: setup
	$(BIN)/pytest $(addprefix --ignore ,$(CLUSTER) $(REMOTE) $(CHECKED))

test-checked: setup
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest $(CHECKED)

# Separate hosts on this machine. It needs root, and `ip` from iproute2.
test-hosts: setup
	$(BIN)/pytest tests/hosts/*.py

# `make test` has moto for its S3. These are the same tests on MinIO, and those of credentials, which moto does not check.
test-s3: minio
	TEST_S3=minio $(BIN)/pytest

.venv/floors/installed: pyproject.toml | setup
	.venv/bin/uv venv --quiet --clear --python .venv/bin/python .venv/floors
	.venv/bin/uv pip install --quiet --python .venv/floors --resolution lowest-direct --editable '.[dev]'
	touch $@

# The tests that start few Rays, on the oldest version of each package that pyproject.toml allows.
test-floors: .venv/floors/installed
	.venv/floors/bin/pytest --ignore $(CLUSTER) --ignore tests/jobs
