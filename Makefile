PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint bench paper

demo: $(VENV)/.core
	$(BIN)/unfringe demo -o out/demo.png

test: $(VENV)/.test
	$(BIN)/pytest -q

lint: $(VENV)/.lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/run.py $(ARGS)

paper: $(VENV)/.tomo
	$(BIN)/python benchmarks/paper.py out/paper

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

# A marker for each extra of pyproject.toml that is installed.
$(addprefix $(VENV)/.,test lint bench tomo torch): $(VENV)/.%: $(VENV)/.core
	$(BIN)/pip install -q -e ".[$*]"
	touch $@
