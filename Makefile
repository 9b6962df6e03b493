PYTHON ?= python3
BIN := .venv/bin
# The lock file is used as constraints, so each target installs only what it needs of it.
INSTALL := $(BIN)/python -m pip install --quiet --constraint requirements.lock --editable
# tests/conftest.py groups the tests and puts them in order.
PYTEST := $(BIN)/pytest -n 2 --dist loadgroup --no-loadscope-reorder

.PHONY: demo test test-quick test-packaging bench-accuracy bench-models bench-diagnosis bench-speed check format install lock

demo: .venv/plain
	$(BIN)/tickwatch demo $(ARGS)

test: .venv/full
	$(PYTEST) -m "not packaging" $(ARGS)

test-quick: .venv/full
	$(PYTEST) -m "not packaging and not slow" $(ARGS)

test-packaging: .venv/full
	$(BIN)/pytest -m packaging

bench-accuracy: .venv/full
	$(BIN)/python benchmarks/accuracy.py $(or $(DATA),$(error give DATA=folder; see docs/benchmarks/accuracy.md)) $(ARGS)

bench-models: .venv/full
	$(BIN)/python benchmarks/models.py $(or $(DATA),$(error give DATA=folder; see docs/benchmarks/models.md)) $(ARGS)

bench-diagnosis: .venv/full
	$(BIN)/python benchmarks/diagnosis.py $(or $(DATA),$(error give DATA=folder; see docs/benchmarks/diagnosis.md)) $(ARGS)

bench-speed: .venv/full
	$(BIN)/python benchmarks/speed.py $(ARGS)

check: .venv/full
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

format: .venv/full
	$(BIN)/ruff check --fix-only
	$(BIN)/ruff format

install: .venv/full

# ml-dtypes 0.7.0, which onnx imports, adds a second to the start of every process.
lock: .venv/full
	printf '%s\n' 'torch==2.13.0' 'ml-dtypes!=0.7.0' \
		| $(BIN)/uv pip compile --quiet --universal --python-version 3.11 \
		--extra deep --extra mqtt --extra opcua --extra bench --extra dev \
		--constraint - --no-annotate --custom-compile-command 'make lock' \
		--output-file requirements.lock pyproject.toml $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
		|| { echo 'Tickwatch needs Python 3.11 or later: make PYTHON=python3.11 ...'; exit 2; }
	$(PYTHON) -m venv .venv

.venv/plain: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/full: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) '.[deep,mqtt,opcua,bench,dev]'
	@touch .venv/plain $@
