PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = $(BIN)/pytest -q -n auto --maxprocesses 4

.PHONY: demo test test-slow test-viewer lint docs bench paper

demo: $(VENV)/.core
	$(BIN)/unfringe demo -o out/demo.png

test: $(VENV)/.test
	$(PYTEST) -m "not slow and not viewer"

test-slow: $(VENV)/.test
	$(PYTEST) -m slow

# On a virtual screen, so that no window opens on a real one.
test-viewer: $(VENV)/.test $(VENV)/.napari
	xvfb-run -a -s "-screen 0 1400x900x24" $(BIN)/pytest -q -m viewer

docs: $(VENV)/.docs
	PATH="$(abspath $(BIN)):$$PATH" mkdocs build --strict --site-dir out/site

lint: $(VENV)/.lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/run.py $(ARGS)

paper: $(VENV)/.core
	$(BIN)/python benchmarks/paper.py out/paper

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

# A marker for each extra of pyproject.toml that is installed.
$(addprefix $(VENV)/.,test lint docs bench torch napari): $(VENV)/.%: $(VENV)/.core
	$(BIN)/pip install -q -e ".[$*]"
	touch $@
