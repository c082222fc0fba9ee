PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -q -n 2 --dist loadfile

# These tests run the code as users get it. The rest skip XLA's optimisations, to compile faster.
CORE := tests/likelihood/test_recursion.py tests/likelihood/test_known_values.py \
	tests/simulation/test_simulate.py tests/estimation/test_fit_each.py \
	tests/diagnostics/test_calibration.py

.PHONY: demo test lint experiments bench

demo: $(VENV)/.installed
	$(BIN)/jhawkes demo

test: $(VENV)/.dev
	$(PYTEST) $(CORE)
	$(PYTEST) --unoptimised $(addprefix --ignore=,$(CORE))

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

experiments: $(VENV)/.installed
	$(BIN)/python experiments/run_all.py

bench: $(VENV)/.bench
	$(BIN)/python experiments/benchmarks/run.py
	$(BIN)/python experiments/benchmarks/memory.py

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --upgrade "pip>=25.1"
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --group $*
	touch $@
