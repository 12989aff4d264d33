# Every target sets up .venv by itself. It needs Python 3.11 or newer: make PYTHON=python3.12
PYTHON ?= python3
PY := .venv/bin/python
PYTEST := $(PY) -m pytest -q -n logical --maxprocesses 4 --dist loadfile --no-loadscope-reorder

.PHONY: help reproduce report lab lint quick test test-all benchmark pins
.NOTPARALLEL:

help:
	@echo "make reproduce   run every notebook; write tables/ and figures/; print the verdicts"
	@echo "make report      build report/index.html from the stored results"
	@echo "make lab         open the notebooks in JupyterLab; options go in LAB='--port 9000'"
	@echo "make quick       ruff, mypy and the quick unit tests"
	@echo "make test        ruff, mypy, all unit tests, and every notebook against its stored results"
	@echo "make test-all    make test, then the tests that need Chromium, LaTeX, git and a package index"
	@echo "make benchmark   time the solver beside the floor and its peers"
	@echo "make pins        regenerate constraints.txt (needs uv)"

reproduce: .venv/has-core
	$(PY) -m svie reproduce

report: .venv/has-core
	$(PY) -m svie report

lab: .venv/has-lab
	$(PY) -m jupyterlab --allow-root --notebook-dir . \
		--FileContentsManager.pre_save_hook=svie.compendium.runner.hooks.keep_language_info \
		--LabApp.default_url=/lab/tree/notebooks/index.ipynb $(LAB)

lint: .venv/has-test
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy

quick: lint
	$(PYTEST) -m "not slow and not system" tests

test: lint
	$(PYTEST) --nbval

test-all: test
	$(PYTEST) -m system tests

benchmark: .venv/has-benchmark
	$(PY) -m benchmarks

pins:
	head -n 1 constraints.txt > constraints.new
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		pyproject.toml >> constraints.new
	mv constraints.new constraints.txt

.venv/has-core: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	test -x $(PY) && $(PY) -m pip --version || $(PYTHON) -m venv .venv
	$(PY) -m pip install --quiet -c constraints.txt -e ".[fast]"
	touch $@

.venv/has-%: .venv/has-core
	$(PY) -m pip install --quiet -c constraints.txt -e ".[$*]"
	touch $@
