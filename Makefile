PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
TESTS ?= tests
# How many tests run at once. With 1 they run in trial's own process, and what they print is shown.
JOBS ?= $(if $(MTND_SOAK),1,auto)

.PHONY: run demo cluster test pytest check docs soak fuzz bench clean

run: $(VENV)/.installed
	$(BIN)/twistd -n mtnd

demo: $(VENV)/.installed
	$(BIN)/mtnd demo

cluster: $(VENV)/.installed
	$(BIN)/python -c 'import psycopg' 2>/dev/null || $(BIN)/python -m pip install --quiet --editable '.[postgres]'
	$(BIN)/mtnd cluster demo

test: $(VENV)/.installed-dev
	PYTHONPATH="$(CURDIR)" $(BIN)/python -m twisted.trial $(if $(filter 1,$(JOBS)),,--jobs=$(JOBS)) $(TESTS)

pytest: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -q $(PYTEST_TESTS)

check: $(VENV)/.installed-dev node_modules/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict mtnd
	$(BIN)/lint-imports --no-cache
	npm run --silent check
	cd twisted/plugins && MYPYPATH=../.. "$(abspath $(BIN))/mypy" --strict \
		--config-file ../../setup.cfg --cache-dir ../../.mypy_cache mtnd_plugin.py

docs: $(VENV)/.installed-dev
	$(BIN)/python -m tests.reference

soak: $(VENV)/.installed-dev
	MTND_SOAK=1 $(MAKE) test JOBS=1 TESTS="tests.faults tests.cluster.test_samples"

fuzz: $(VENV)/.installed-dev
	$(BIN)/python -m pip install --quiet atheris
	$(BIN)/python -m fuzz $(FUZZ)

bench: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.search
	$(BIN)/python -m benchmarks.eido
	$(BIN)/python -m benchmarks.logs
	$(BIN)/python -m benchmarks.cluster

clean:
	rm -rf $(VENV) node_modules build dist *.egg-info _trial_temp*

node_modules/.installed: package-lock.json
	npm ci --silent
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[test,check]'
	touch $@ $(VENV)/.installed
