PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: bench papers demo test test-slow lint

demo: $(VENV)/.has-core
	$(BIN)/bmsd demo $(ARGS)

test: $(VENV)/.has-test
	$(BIN)/bmsd compile
	$(BIN)/pytest -n 2 -m "not slow" $(ARGS)

test-slow: $(VENV)/.has-dev
	$(BIN)/pytest -n 2 -m slow $(ARGS)

papers: $(VENV)/.has-core
	$(BIN)/python -m papers $(ARGS)

bench: $(VENV)/.has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.speed $(ARGS)

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# .has-NAME marks that the extra NAME is installed; "core" is bmsd with no extra.
$(VENV)/.has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e ".$(if $(filter core,$*),,[$*])"
	@touch $@
