# Each target first makes .venv, from any Python 3.11 or later: make tables PYTHON=python3.12
PYTHON ?= python3
BIN := .venv/bin

.PHONY: tables test test-schedulers test-oldest lint benchmarks results pages reference

tables: .venv/installed
	@$(BIN)/python -m mcstudy_experiments.normality $(ARGS)

test: .venv/installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder $(ARGS)

# HTCondor and Grid Engine, for real. As root on Debian 12; SCHEDULERS and this checkout must be readable by all.
SCHEDULERS ?= /var/tmp/mcstudy-schedulers
test-schedulers: .venv/installed-dev
	command -v patchelf && command -v ip || { apt-get update -qq && apt-get install -y -qq patchelf iproute2; }
	cluster/test-htcondor.sh install $(SCHEDULERS)/htcondor
	cluster/test-sge.sh install $(SCHEDULERS)/sge
	MCSTUDY_TEST_SCHEDULERS=$(SCHEDULERS) $(BIN)/python -m pytest tests/cluster/test_htcondor_and_sge.py $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

results: .venv/installed
	$(BIN)/python -m tools.results $(ARGS)

pages: .venv/installed-dev
	$(BIN)/python -m tools.pages $(ARGS)

reference: .venv/installed
	$(BIN)/python -m tools.reference > docs/reference.md

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mcstudy needs Python 3.11 or later. Name one: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ .venv/installed

# The tests again, on the lowest version of each dependency that pyproject.toml allows.
test-oldest:
	$(PYTHON) -m venv build/oldest
	build/oldest/bin/python -m pip install --quiet --editable '.[dev]' \
		$$(sed -n '/^dependencies/,/^dev/p' pyproject.toml | grep -oE '[a-z0-9-]+>=[0-9.]+' | tr '>' '=')
	build/oldest/bin/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder --ignore tests/project $(ARGS)
