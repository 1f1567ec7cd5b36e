PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
# The tests of a file may share a server. A pool of threads that waits by spinning would take the other process's core.
PYTEST := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder
# Tests start many processes, and each would otherwise compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run kernels test test-slow lint manual reference install bench

# Options go in ARGS, as in `make run ARGS="--port 9000"` or `make test ARGS="-k training"`.
run: $(VENV)/.service
	$(BIN)/siglasso serve $(ARGS)

# Once, or each test process would do it.
kernels: $(VENV)/.development
	$(BIN)/python -c 'from siglasso.model.warm_up import warm_up; warm_up()'

test: kernels
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: kernels
	$(PYTEST) -m slow $(ARGS)

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

manual: $(VENV)/.development
	$(BIN)/mkdocs build

reference: $(VENV)/.development
	$(BIN)/python -m tools.reference

install: $(VENV)/.development

# `make bench ARGS=kernels` runs one part. Live ingest needs PostgreSQL's programs installed.
bench: $(VENV)/.development
	$(BIN)/python -W ignore -m benchmarks.speed $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: set PYTHON.")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.service: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	@touch $@

# iisignature's build imports NumPy without declaring it, so it cannot be built in isolation.
$(VENV)/.development: $(VENV)/.service
	$(INSTALL) --editable '.[test,lint]' setuptools wheel
	$(INSTALL) --no-build-isolation iisignature
	@touch $@
