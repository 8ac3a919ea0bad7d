# Needs only Python 3.11 or later. Each target first sets up what it uses, in .venv.
ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := .venv/Scripts
else
PYTHON ?= python3
BIN := .venv/bin
endif
TOUCH = $(BIN)/python -c "import pathlib; pathlib.Path('$@').touch()"

.PHONY: demo test test-deploy test-windows test-targets lint bench reliability verdicts mutants paper docs pictures

demo: .venv/with-default
	$(BIN)/lmigen synth examples/suspension/exact.toml
	$(BIN)/lmigen synth examples/suspension/design.toml --out build/demo

test: .venv/with-test
	$(BIN)/pytest -n auto -m "not slow"

test-deploy: .venv/with-deploy
	$(BIN)/pytest -m slow tests/bundles/test_installed.py

test-windows: .venv/with-deploy
	$(BIN)/python -m tests.platforms.windows $(OPTIONS)

test-targets: .venv/with-default
	$(BIN)/python -m tests.platforms.targets

lint: .venv/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/with-bench
	$(BIN)/python -m benchmarks.speed $(OPTIONS)

reliability: .venv/with-reliability
	$(BIN)/python -m benchmarks.reliability $(OPTIONS)

verdicts: .venv/with-default
	$(BIN)/python -m benchmarks.verdicts $(OPTIONS)

mutants: .venv/with-mutants
	$(BIN)/python -m benchmarks.mutants $(OPTIONS)

paper: .venv/with-default
	$(BIN)/python -m examples.paper $(OPTIONS)

docs: .venv/with-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/site docs build/site

pictures: .venv/with-default
	$(BIN)/python -m docs.site.pictures

.venv/pyvenv.cfg:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'lmigen needs Python 3.11 or later: run make PYTHON=python3.11')"
	$(PYTHON) -m venv .venv

.venv/with-default: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable .
	@$(TOUCH)

.venv/with-%: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@$(TOUCH)
