PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: run test lint benchmark schema editions thorough

run: .venv/.test
	@$(BIN)/cellpop run $(if $(filter all,$(CORES)),,--cores $(CORES))

test: .venv/.test
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

thorough: .venv/.test
	CELLPOP_THOROUGH=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

editions: .venv/.test
	$(BIN)/python tests/editions.py

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

benchmark: .venv/.benchmark
	$(BIN)/python -m benchmarks $(ONLY)

schema: .venv/.test
	$(BIN)/python -m cellpop._config.schema > config/study.schema.json

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("cellpop needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.test .venv/.lint .venv/.benchmark: .venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[$*]'
	touch $@
