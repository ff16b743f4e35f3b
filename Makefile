PYTHON ?= python3
CORES ?= 8
# Further options for Snakemake, as in: make reproduce ARGS=paper
ARGS ?=

BIN := .venv/bin
LOCK := envs/requirements.txt
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint $(LOCK)
# The tests of a file share fixtures, so one process runs them all.
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile

.PHONY: reproduce quick grid voltage stress dispatch unbalanced verify \
	install install-grid install-opendss install-cluster install-peers install-gym install-docs \
	test lint test-workflow test-install test-cluster docs \
	bench bench-workflow bench-jobs bench-delays bench-clouds \
	bench-signals bench-reading bench-voltage bench-adaptive bench-unbalanced bench-large \
	bench-installations bench-identical pack lock

reproduce: install
	$(BIN)/psimbo reproduce --cores $(CORES) $(ARGS)

quick: install
	$(BIN)/psimbo reproduce --cores $(CORES) $(ARGS) --configfile config/quick.yaml

grid: install-grid
	$(BIN)/psimbo reproduce --cores $(CORES) $(ARGS) --configfile config/grid.yaml

voltage: install-grid
	$(BIN)/psimbo reproduce --cores $(CORES) $(ARGS) --configfile config/voltage.yaml

stress: install-grid
	$(BIN)/psimbo reproduce --cores $(CORES) $(ARGS) --configfile config/stress.yaml

dispatch: install-grid
	$(BIN)/psimbo reproduce --cores $(CORES) $(ARGS) --configfile config/dispatch.yaml

unbalanced: install-opendss
	$(BIN)/psimbo reproduce --cores $(CORES) $(ARGS) --configfile config/unbalanced.yaml

verify: install
	$(BIN)/psimbo verify

# The quick tests, and the examples in the docstrings.
test: lint install-opendss install-cluster install-peers install-gym
	$(PYTEST) -m "not (workflow or cluster or install)" --doctest-modules tests psimbo

# The long tests, which start Snakemake or run whole benchmarks.
test-workflow: install-opendss install-cluster install-peers install-gym
	$(PYTEST) -m workflow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

test-install: install
	$(BIN)/pytest -m install --numprocesses 2 tests/test_install.py

test-cluster: install-cluster
	$(BIN)/pytest -m cluster tests/test_cluster.py

docs: install-docs install-gym
	$(BIN)/python docs/generate.py --check
	$(BIN)/sphinx-build -W --keep-going -q docs docs/_build/html

bench: install
	$(BIN)/python benchmarks/speed.py

bench-workflow: install
	$(BIN)/python benchmarks/workflow.py $(ARGS)

bench-jobs: install-grid
	$(BIN)/python benchmarks/jobs.py

bench-delays: install
	$(BIN)/python benchmarks/delays.py

bench-clouds: install
	$(BIN)/python benchmarks/clouds.py $(ARGS)

bench-signals: install
	$(BIN)/python benchmarks/signals.py

bench-reading: install
	$(BIN)/python benchmarks/reading.py

bench-voltage: install-grid install-peers
	$(BIN)/python benchmarks/voltage.py $(ARGS)

bench-adaptive: install-grid
	$(BIN)/python benchmarks/adaptive.py

bench-unbalanced: install-opendss
	$(BIN)/python benchmarks/unbalanced.py $(ARGS)

bench-large: install-opendss
	$(BIN)/python benchmarks/large.py $(ARGS)

bench-installations: install-grid
	$(BIN)/python benchmarks/installations.py $(ARGS)

bench-identical: install-opendss
	$(BIN)/python benchmarks/identical.py $(ARGS)

pack: install
	$(BIN)/psimbo pack

lock:
	$(PYTHON) envs/lock.py

install: .venv/has-dev
install-grid: .venv/has-grid
install-opendss: .venv/has-opendss
install-cluster: .venv/has-cluster
install-peers: .venv/has-peers
install-gym: .venv/has-gym
install-docs: .venv/has-docs

.venv/has-dev: $(LOCK) pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "psimbo needs Python 3.11 or later: set PYTHON=")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(PIP) hatchling editables setuptools  # pinned build tools; tvopt comes only as source
	$(PIP) --no-build-isolation --editable ".[dev]"
	touch $@

.venv/has-%: .venv/has-dev
	$(PIP) --no-build-isolation --editable ".[$*]"
	touch $@
