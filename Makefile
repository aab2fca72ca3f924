PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
READY := $(VENV)/installed
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-all test-slurm lint reference validation benchmark results baseline

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@

demo: $(READY)
	$(BIN)/simtest run li2021-c0 --replicates 100 --out out/demo

test: lint
	$(PYTEST) -m "not slow and not slurm"

test-all: lint
	$(PYTEST) -m "not slurm"

test-slurm: $(READY)
	$(BIN)/pytest -m slurm tests/simtest/workers

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Rewrites docs/scenario-keys.md and scenarios/schema.json from the schema.
reference: $(READY)
	$(BIN)/python -m docs.generate

# The next three rewrite the tables of docs/validation.md, docs/performance.md and results/.
validation: $(READY)
	$(BIN)/python -m measurements.validation $(ONLY)

benchmark: $(READY)
	$(BIN)/python -m measurements.speed $(ONLY)

results: $(READY)
	$(BIN)/python -m results.build $(ONLY)

# After a deliberate change in the estimates.
baseline: $(READY)
	$(BIN)/python -m results.build baseline
