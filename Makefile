PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -q -n 2 --dist worksteal

.PHONY: demo test test-all test-share lint docs examples experiments bench

demo: $(VENV)/.installed
	$(BIN)/jhawkes demo

test: $(VENV)/.dev
	$(PYTEST) -m "not slow"

test-all: $(VENV)/.dev
	$(PYTEST)

# One of a few fixed shares of what `test` leaves out. The commit chooses it.
SHARE ?= $(shell printf %d 0x0$$(git rev-parse HEAD | cut -c1-4))
test-share: $(VENV)/.dev
	$(PYTEST) -m slow --share $(SHARE)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.docs
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --nitpicky docs site
	@echo "Open site/index.html in a browser."

examples: $(VENV)/.dev
	$(BIN)/python docs/_tools/examples.py $(PAGES)

experiments: $(VENV)/.dev
	$(BIN)/python experiments/run_all.py

bench: $(VENV)/.bench
	$(BIN)/python experiments/benchmarks/run.py

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --upgrade "pip>=25.1"
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev $(VENV)/.docs $(VENV)/.bench: $(VENV)/.%: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --group $*
	touch $@
