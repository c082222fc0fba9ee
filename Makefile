PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CHOSEN ?= not thorough
PYTEST := $(BIN)/pytest -q -m "$(CHOSEN)"

# These tests run the code as users get it. The rest skip XLA's optimisations, to compile faster.
CORE := tests/likelihood/test_recursion.py tests/likelihood/test_known_values.py \
	tests/estimation/test_fit_each.py tests/diagnostics/test_calibration.py

.PHONY: demo test test-all core breadth lint experiments bench

demo: $(VENV)/.installed
	$(BIN)/jhawkes demo

test: $(VENV)/.dev
	$(MAKE) --jobs=2 --keep-going --no-print-directory core breadth

test-all:
	$(MAKE) test CHOSEN=

core: $(VENV)/.dev
	$(PYTEST) $(CORE)

breadth: $(VENV)/.dev
	$(PYTEST) -n 2 --dist loadfile --no-loadscope-reorder --unoptimised $(addprefix --ignore=,$(CORE))

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

experiments: $(VENV)/.installed
	$(BIN)/python experiments/run_all.py

bench: $(VENV)/.bench
	$(BIN)/python experiments/benchmarks/run.py

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --upgrade "pip>=25.1"
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --group $*
	touch $@
