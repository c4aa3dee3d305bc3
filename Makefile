# Each target sets up .venv first, from the tested versions in requirements.txt.
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: setup demo test lint package data experiments

setup: $(READY)

# torch goes first, so that no other package picks a build of it.
$(READY): requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet $$(grep '^torch==' requirements.txt)
	$(BIN)/python -m pip install --quiet --constraint requirements.txt --editable ".[test]"
	touch $@

demo: $(READY)
	$(BIN)/tbd-torch demo

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(BIN)/pytest --numprocesses 2 --dist worksteal

package: $(READY)
	.ci/check-package

# Both read the folder of the public data from TBD_TORCH_DATA, or else use data/.
data: $(READY)
	$(BIN)/python -m experiments.data

experiments: $(READY)
	$(BIN)/python -m experiments all $(OVERRIDES)
