PYTHON ?= python3
VENV ?= .venv
ARGS ?= predictor=blind problem=borehole design=lhd n=200

.PHONY: run test lint

run: $(VENV)/.installed
	$(VENV)/bin/python run.py $(ARGS)

test: $(VENV)/.installed-test
	$(VENV)/bin/python -m pytest -q -n 2

lint: $(VENV)/.installed-test
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

$(VENV)/bin/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/python -m pip install -q -e .
	touch $@

$(VENV)/.installed-test: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/python -m pip install -q -e ".[test]"
	touch $@ $(VENV)/.installed
