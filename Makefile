PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test check docs notebooks

demo: .venv/installed-data
	$(BIN)/envcc example cook-county

test: .venv/installed-test
	$(BIN)/pytest

check: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict

# Runs every notebook without saving it. NOTEBOOK_FLAGS=--inplace stores the outputs.
notebooks: .venv/installed-dev
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter execute --timeout=900 $(NOTEBOOK_FLAGS) notebooks/*.ipynb

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
