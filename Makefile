PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint chaos bench schemas clean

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

clean:
	rm -rf .venv .venv-peers build dist

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ratefix needs Python 3.11 or later")'
	$(PYTHON) -m venv .venv

.venv/runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ .venv/runtime

# The benchmark's peers have an environment of their own, and are no dependency of ratefix.
.venv-peers/installed: tests/benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet --requirement $<
	@touch $@
