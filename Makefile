PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# With wheels alone, a Python that is too new fails at once, and not deep in a compiler's output.
INSTALL := $(BIN)/pip install --quiet --only-binary :all: --constraint constraints.txt --editable
WHY := { echo "fitq was not installed. If pip names a library above, it may have no wheel yet for \
	$$($(BIN)/python -V): delete $(VENV), and name Python 3.11 to 3.14 with PYTHON="; false; } >&2

.PHONY: run check test lint

run: $(VENV)/run.stamp
	@exec $(BIN)/fitq serve $(ARGS)

check: lint
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow" $(ARGS)

test: lint
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

lint: $(VENV)/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fitq needs Python 3.11 or later: name one with PYTHON=")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/run.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	@$(INSTALL) . || $(WHY)
	@touch $@

$(VENV)/dev.stamp: pyproject.toml constraints.txt | $(BIN)/pip
	@$(INSTALL) '.[dev]' || $(WHY)
	@touch $@ $(VENV)/run.stamp
