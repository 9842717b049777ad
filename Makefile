PYTHON ?= python3
VENV ?= .venv
ARGS ?= predictor=blind problem=borehole design=lhd n=200
TESTS ?= -n 2 --dist worksteal

WINDOWS ?= $(abspath $(VENV))-windows
WINDOWS_TESTS ?= tests/test_platforms.py tests/tables tests/acquire/test_simulators.py

.PHONY: run test lint docs lowest laws search windows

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

# Tests on Windows' own CPython and wheels, under Wine. It needs micromamba, and Debian's wine and
# binutils-mingw-w64-x86-64. Wine 8 lacks what Python 3.12 calls, what NumPy calls in the C library
# (so Windows' own is used), and the random numbers of Rust's wheels (so they are forwarded).
windows: export WINEPREFIX = $(WINDOWS)/wine
windows: export WINEDEBUG = -all
windows: export WINEDLLOVERRIDES = ucrtbase=n,b;mscoree,mshtml,winedbg.exe=
windows: export PYTHONPATH = Z:$(CURDIR)/framework;Z:$(CURDIR)/plugins;Z:$(CURDIR)/experiments
windows: $(WINDOWS)/.installed
	wine winecfg -v win10
	wine $(WINDOWS)/python/python.exe -m pytest -q $(WINDOWS_TESTS)

$(WINDOWS)/.installed: pyproject.toml
	micromamba create -qy -p $(WINDOWS)/python --platform win-64 -c conda-forge python=3.11
	$(PYTHON) -m venv $(WINDOWS)/uv
	$(WINDOWS)/uv/bin/python -m pip install -q uv
	$(WINDOWS)/uv/bin/uv pip install -q --python $(WINDOWS)/uv --python-version 3.11 \
		--python-platform windows --target $(WINDOWS)/python/Lib/site-packages -e ".[test]"
	echo "EXPORTS ProcessPrng=advapi32.SystemFunction036" > $(WINDOWS)/random.def
	x86_64-w64-mingw32-ld --shared -e 0 $(WINDOWS)/random.def -o $(WINDOWS)/python/bcryptprimitives.dll
	touch $@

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
