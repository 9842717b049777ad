PYTHON ?= python3
VENV ?= .venv
ARGS ?= predictor=blind problem=borehole design=lhd n=200
TESTS ?= -n 2 --dist worksteal

.PHONY: run test lint docs lowest laws search

run: $(VENV)/.installed
	$(VENV)/bin/python run.py $(ARGS)

test: $(VENV)/.installed-test
	$(VENV)/bin/python -m pytest -q $(TESTS)

lint: $(VENV)/.installed-test
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

# The manual as a site with search, in site/. A broken link or anchor fails it.
docs: $(VENV)/.installed-test
	$(VENV)/bin/mkdocs build --strict

# The tests, with the lowest version of each dependency that pyproject.toml allows.
lowest:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	$(VENV)-lowest/bin/python -m pip install -q uv
	$(VENV)-lowest/bin/uv pip install -q --python $(VENV)-lowest --resolution lowest-direct -e ".[test]"
	$(VENV)-lowest/bin/python -m pytest -q $(TESTS)

$(VENV)/bin/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/python -m pip install -q -e .
	touch $@

$(VENV)/.installed-test: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/python -m pip install -q -e ".[test]"
	touch $@ $(VENV)/.installed

# The laws, for every predictor with every pair of kinds of data, and every operation.
laws: $(VENV)/.installed-test
	KRIGBENCH_ALL_LAWS=1 $(VENV)/bin/python -m pytest -q $(TESTS) tests/test_laws.py

# 2,000 fits of small random problems, in search of wild answers.
search: $(VENV)/.installed
	$(VENV)/bin/python tests/wild_search.py
