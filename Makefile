PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
PYTEST := $(BIN)/python -m pytest --numprocesses=auto --maxprocesses=8 --dist=worksteal

.PHONY: demo quick test firmware-test windows-test versions-test lint

demo: $(VENV)/installed
	$(BIN)/farloop demo $(ARGS)

quick: $(VENV)/installed-dev
	$(PYTEST) -m quick $(ARGS)

test: $(VENV)/installed-dev
	$(PYTEST) -m "not firmware" $(ARGS)

firmware-test: $(VENV)/installed-dev
	$(BIN)/python -m testkit.firmware.toolchain
	$(PYTEST) -m firmware $(ARGS)

windows-test: $(VENV)/installed-dev
	.ci/windows $(ARGS)

versions-test: $(VENV)/installed-dev
	.ci/versions

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Farloop needs Python 3.11 or later. Name one: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV) || { rm -rf $(VENV); exit 1; }

$(VENV)/installed: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/installed-dev: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	@touch $@ $(VENV)/installed
