PYTHON ?= python3
VENV ?= .venv
PORT ?= 8000
BIN := $(VENV)/bin

.PHONY: demo test lint

demo: $(VENV)/.installed
	GAUGECAST_HOME="$${GAUGECAST_HOME:-$(CURDIR)/.demo}" $(BIN)/gaugecast demo --port $(PORT)

# Two test processes with a pool of BLAS threads each would spend their time waiting on one another.
# The tests start hundreds of commands, which would each compile the source where Python keeps no bytecode.
test: $(VENV)/.installed-dev
	$(BIN)/python -m compileall -q gaugecast workers service migrations
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadgroup --no-loadscope-reorder

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@ $(VENV)/.installed
