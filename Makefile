PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test lint chaos bench schemas lock clean

demo: .venv/runtime
	@echo "These fixings are from a simulated market. None of them is a real rate."
	@$(BIN)/ratefix simulate --date 2024-09-16 --days 3 | $(BIN)/ratefix run - --from 2024-09-18 --to 2024-09-18 \
		--only 'TERM-*' --only 'RFR-*' --only 'SOFR-*' --only 'TSFI0[13]' --only 'USDCF?FCTSA3M='

# The tests start hundreds of processes, and each would compile the source where Python may not cache it.
# Three workers suit two cores, as the Kafka tests spend much of their time waiting.
test: lint
	$(BIN)/python -m compileall -q shared services tests
	$(BIN)/pytest --numprocesses 3 --dist worksteal $(PYTEST_ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

chaos: .venv/dev
	$(BIN)/python -m tests.chaos $(CHAOS_ARGS)

bench: .venv/dev .venv-peers/installed
	$(BIN)/python -m tests.benchmarks $(BENCH_ARGS)

schemas: .venv/dev
	$(BIN)/python -m tests.schema_files

# Moves every pin to the newest version that is allowed.
lock: .venv/uv
	$(BIN)/python -m tests.installs.pins

clean:
	rm -rf .venv .venv-peers build dist

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ratefix needs Python 3.11 or later")'
	$(PYTHON) -m venv .venv

# pip does not apply constraints to an isolated build, so the build backend goes into .venv itself.
.venv/backend: constraints.txt | $(BIN)/python
	$(INSTALL) hatchling editables
	@touch $@

.venv/uv: constraints.txt | $(BIN)/python
	$(INSTALL) uv
	@touch $@

.venv/runtime: pyproject.toml .venv/backend
	$(INSTALL) --no-build-isolation --editable .
	@touch $@

.venv/dev: pyproject.toml .venv/backend
	$(INSTALL) --no-build-isolation --editable '.[dev]'
	@touch $@ .venv/runtime

# The benchmark's peers have an environment of their own, and are no dependency of ratefix.
.venv-peers/installed: tests/benchmarks/peers/requirements.txt constraints.txt
	$(PYTHON) -m venv .venv-peers
	sed -n 's/^# peers: //p' constraints.txt > .venv-peers/constraints.txt
	.venv-peers/bin/python -m pip install --quiet --constraint .venv-peers/constraints.txt --requirement $<
	@touch $@
