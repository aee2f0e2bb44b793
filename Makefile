PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: run test test-slow lint validate benchmark clean

run: .venv/.product
	$(BIN)/ed-plugin run case118

test: .venv/.tools
	$(BIN)/pytest -n auto --dist worksteal

test-slow: .venv/.tools
	$(BIN)/pytest -n auto --dist worksteal -m slow

lint: .venv/.tools
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy
	$(BIN)/lint-imports

validate: .venv/.tools
	$(BIN)/ed-plugin validate --baseline validation/baseline.json

benchmark: .venv/.peers
	$(BIN)/python -m validation.benchmarks

clean:
	rm -rf .venv validation-report

.venv/.product: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/.tools: .venv/.product
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[mpi,test,lint]"
	touch $@

.venv/.peers: .venv/.tools
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[benchmark]"
	touch $@
