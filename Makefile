PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test test-slow lint bench clean

demo: $(VENV)/.product
	$(BIN)/surveymill demo

test: $(VENV)/.test
	$(BIN)/pytest -q -n 2 --dist loadfile

test-slow: $(VENV)/.test
	$(BIN)/pytest -q -m slow

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	.ci/as-installed $(abspath $(BIN))/mypy --cache-dir $(abspath .mypy_cache) surveymill
	.ci/as-installed $(abspath $(BIN))/lint-imports --no-cache
	$(BIN)/sqlfluff lint sql

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/run.py $(ONLY)

clean:
	rm -rf $(VENV) build dist surveymill.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into $(VENV). The first time takes a few minutes."
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.bench: $(VENV)/.%: $(VENV)/.product
	$(INSTALL) --editable ".[$*]"
	@touch $@
