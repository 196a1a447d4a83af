PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LAYERS := grid scenarios optimizer simulator reports

.PHONY: run test sweep lint check-install benchmark

run: $(VENV)/.installed
	$(BIN)/backfeed run town-substation --out out/town-substation

# Many tests start a process, and each would compile the source again where PYTHONDONTWRITEBYTECODE is set.
test: $(VENV)/.installed-dev
	$(BIN)/python -m compileall -q backfeed $(LAYERS)
	$(BIN)/pytest -n 2 --dist worksteal

sweep: $(VENV)/.installed-dev
	BACKFEED_SEED_FACTOR=10 $(BIN)/pytest -n 2 --dist worksteal
	BACKFEED_SEED_FACTOR=250 $(BIN)/pytest -n 2 --dist worksteal tests/scenarios/importing/test_random_*.py

# mypy cannot follow the package-dir mapping in pyproject.toml, so it gets links.
lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	for layer in $(LAYERS); do ln -sfn ../$$layer backfeed/$$layer; done
	$(BIN)/mypy; status=$$?; rm $(addprefix backfeed/,$(LAYERS)); exit $$status

benchmark: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks $(PARTS)

check-install: $(VENV)/.installed
	bash .ci/check-install $(abspath $(BIN))/python

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@ $(VENV)/.installed
