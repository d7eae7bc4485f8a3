PYTHON ?= python3
BIN := .venv/bin
OLDEST := .venv-oldest/bin
# uv installs in seconds what takes pip minutes. Only the development environments use it.
UV := $(BIN)/uv
# Each worker keeps to neighbouring tests, which share programs, until the other runs out of work.
PYTEST := -m pytest -q -n 2 --dist worksteal

# The reader, where pandas 2 and 3 differ, and one use of each thing that JAX or SciPy has changed.
SHORT := tests/data tests/orders tests/runtime/test_compiled.py tests/core/test_precision.py \
	tests/runtime/test_versions.py

# uv leaves compiling to the first import, so every process would otherwise do it again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all test-oldest test-oldest-short lint docs examples benchmark

demo: .venv/.runtime
	$(BIN)/jaxrepair analyze transformers --cost-pm 1 --cost-failure 15 --report results/transformers.html
	$(BIN)/jaxrepair analyze simulated_pumps --report results/simulated_pumps.html

test: .venv/.dev
	$(BIN)/python $(PYTEST) -m "not slow"

test-all: .venv/.dev
	$(BIN)/python $(PYTEST)

test-oldest: .venv-oldest/.test
	$(OLDEST)/python $(PYTEST) -m "not slow"

test-oldest-short: .venv-oldest/.test
	$(OLDEST)/python -m pytest -q -m "not slow" $(SHORT)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.dev
	$(BIN)/python -m manual.build

examples: .venv/.dev
	$(BIN)/python -m manual.examples

benchmark: .venv/.benchmark
	$(BIN)/python -m experiments.benchmark

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(UV): | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv

.venv/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev .venv/.benchmark: .venv/.%: pyproject.toml | $(UV)
	$(UV) pip install --quiet --python $(BIN)/python --editable ".[$*]"
	touch $@

# It is made anew, since an installed release that is newer than its bound would be kept.
.venv-oldest/.test: pyproject.toml | $(UV)
	$(UV) venv --quiet --clear --python $(BIN)/python .venv-oldest
	$(UV) pip install --quiet --python $(OLDEST)/python --resolution lowest-direct \
		--only-binary :all: --editable ".[test]"
	touch $@
