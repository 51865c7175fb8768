PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile
# Tests that run no workflow, and compile few kernels.
QUICK := expressions config analysis report storage simd sweeps/test_refusals.py test_project.py model/test_features.py \
	$(addprefix study/test_,sweep.py term_keys.py domain_kinds.py setup_warnings.py) \
	$(addprefix data/test_,instruments.py doubtful_data.py netcdf_input.py data_files.py) \
	$(addprefix measure/test_,fronts.py statistics.py) plots/test_symbols.py \
	theory/test_travelling_wave.py solvers/test_sampling.py solvers/test_lattice.py

.PHONY: run quick test thorough editions lint hooks docs reference benchmark

run: .venv/.test
	@$(BIN)/cellpop run $(if $(filter all,$(CORES)),,--cores $(CORES))

quick: .venv/.test
	$(PYTEST) $(addprefix tests/,$(QUICK))

test: .venv/.test
	$(PYTEST)

thorough: .venv/.test
	CELLPOP_THOROUGH=1 $(PYTEST)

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

hooks: .venv/.lint
	$(BIN)/pre-commit install

docs: .venv/.docs
	$(BIN)/zensical build --strict --clean

reference: .venv/.test
	$(BIN)/python scripts/generate_reference.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("cellpop needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.test .venv/.lint .venv/.docs .venv/.benchmark: .venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[$*]'
	touch $@
