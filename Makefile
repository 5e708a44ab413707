PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
JOBS ?= auto
INSTALL ?= $(BIN)/pip install -q
PYTEST = pytest -q -n $(JOBS) --maxprocesses 4
QUICK = -m "not slow and not viewer"
# For other versions of Python and the libraries: the readers, and a run from raw frames to each
# kind of output. SMOKE=tests runs all the quick tests on them.
SMOKE ?= tests/io/test_images.py tests/io/test_beamlines.py tests/test_smoke.py \
	tests/released/test_promises.py::test_a_damaged_record_is_refused
UV = $(BIN)/uv -q
LOWEST = $(VENV)/lowest
NEWEST = $(VENV)/newest
ARM64 = $(VENV)/arm64

.PHONY: demo test test-slow test-viewer test-lowest test-newest test-generic test-arm64
.PHONY: lint docs bench gpu-check paper pictures

demo: $(VENV)/.core
	$(BIN)/unfringe demo -o out/demo.png

test: $(VENV)/.test
	$(BIN)/$(PYTEST) $(QUICK)

test-slow: $(VENV)/.test
	$(BIN)/$(PYTEST) -m slow

# On a virtual screen, so that no window opens on a real one.
test-viewer: $(VENV)/.test $(VENV)/.napari
	xvfb-run -a -s "-screen 0 1400x900x24" $(BIN)/pytest -q -m viewer

test-lowest: $(LOWEST)/.test
	$(LOWEST)/bin/$(PYTEST) $(QUICK) $(SMOKE)

# Among the Pythons on the PATH and those of pyenv.
test-newest: $(BIN)/uv
	@python="$$($(BIN)/python tests/engines/newer_python.py)" && if [ -z "$$python" ]; then \
		echo "This machine has no newer Python than that of $(VENV)."; \
	else \
		set -x; $(UV) venv --clear --python "$$python" $(NEWEST) && \
		$(UV) pip install --python $(NEWEST) -e ".[test]" && \
		$(NEWEST)/bin/$(PYTEST) $(QUICK) $(SMOKE); \
	fi

# The demo and the engines' tests on another processor, whose Python is the argument.
define on_processor
	$(1) -m unfringe demo -o out/$@.png
	$(1) tests/engines/agreement.py
	$(1) -m pytest -q $(QUICK) tests/engines
endef

# Numba, NumPy and OpenBLAS keep to the instructions that every x86-64 processor in use has.
test-generic: export NUMBA_CPU_NAME = generic
test-generic: export NPY_ENABLE_CPU_FEATURES = SSE2
test-generic: export OPENBLAS_CORETYPE = Nehalem
test-generic: $(VENV)/.test
	$(call on_processor,$(BIN)/python)

test-arm64: $(ARM64)/.test
	$(call on_processor,$(ARM64)/bin/python)

docs: $(VENV)/.docs
	PATH="$(abspath $(BIN)):$$PATH" mkdocs build --strict --site-dir out/site

lint: $(VENV)/.lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/run.py $(ARGS)

# Where there is a GPU, the tests take it by default. CuPy is used if it is installed.
gpu-check: $(VENV)/.test $(VENV)/.torch
	$(BIN)/python benchmarks/gpu.py $(ARGS)
	$(BIN)/pytest -q tests/retrieval tests/engines/test_engines.py

paper: $(VENV)/.core
	$(BIN)/python benchmarks/paper.py out/paper

pictures: $(VENV)/.core
	$(BIN)/python benchmarks/pictures.py docs/images

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/pip
	$(INSTALL) -e .
	touch $@

$(BIN)/uv: | $(BIN)/pip
	$(BIN)/pip install -q "uv>=0.8"

# The test tools are the newest that go with the lowest versions, which are held meanwhile.
$(LOWEST)/.test: pyproject.toml | $(BIN)/uv
	$(UV) venv --clear --python $(BIN)/python $(LOWEST)
	$(UV) pip compile --python $(LOWEST) --resolution lowest-direct --only-binary :all: \
		pyproject.toml -o $(LOWEST)/versions.txt
	$(UV) pip install --python $(LOWEST) -c $(LOWEST)/versions.txt -e ".[test]"
	touch $@

$(ARM64)/.test: pyproject.toml tests/engines/make_arm64.sh | $(VENV)/.core
	rm -rf $(ARM64)
	tests/engines/make_arm64.sh $(ARM64) $(BIN)/pip
	touch $@

# A marker for each extra of pyproject.toml that is installed.
$(addprefix $(VENV)/.,test lint docs bench torch napari): $(VENV)/.%: $(VENV)/.core
	$(INSTALL) -e ".[$*]"
	touch $@
