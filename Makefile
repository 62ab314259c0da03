PYTHON ?= python3
BIN := .venv/bin
OLDEST := .venv-oldest
PYTEST := pytest --numprocesses 2 --dist loadfile

.PHONY: demo test test-oldest mutation check docs pictures notebooks promise

demo: .venv/installed-data
	$(BIN)/envcc example cook-county

test: .venv/installed-test
	$(BIN)/$(PYTEST)

# The same tests, with every dependency at its lower bound in pyproject.toml.
test-oldest: $(OLDEST)/installed
	$(OLDEST)/bin/$(PYTEST)

# Plants faults in a copy of the last commit, and lists those that the tests miss. It takes an hour or more.
mutation: .venv/installed-mutation
	$(BIN)/python tests/mutation $(MUTATION_FLAGS)

check: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-dev
	$(BIN)/zensical build --strict --clean

# Redraws the manual's pictures, printed outputs and sample report. PAGES=docs/heat.md does one page.
pictures: .venv/installed-dev
	$(BIN)/python docs/draw.py $(PAGES)

# Runs every notebook without saving it. NOTEBOOK_FLAGS=--inplace stores the outputs.
notebooks: .venv/installed-dev
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter execute --timeout=900 $(NOTEBOOK_FLAGS) notebooks/*.ipynb

# Stores the interface of this version, to which the tests hold every later one. Run it once, at a release.
promise: .venv/installed-test
	$(BIN)/python tests/promises/interface.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(OLDEST)/installed: pyproject.toml .ci/lower_bounds.py
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python .ci/lower_bounds.py > $(OLDEST)/bounds.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/bounds.txt --editable ".[test]"
	touch $@
