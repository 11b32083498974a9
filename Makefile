PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test quick lint unpinned chaos bench schemas lock clean

demo: .venv/runtime
	@echo "These fixings are from a simulated market. None of them is a real rate."
	@$(BIN)/ratefix simulate --date 2024-09-16 --days 3 | $(BIN)/ratefix run - --from 2024-09-18 --to 2024-09-18 \
		--only 'TERM-*' --only 'RFR-*' --only 'SOFR-*' --only 'TSFI0[13]' --only 'USDCF?FCTSA3M='

# A file stays on one worker, so that its fixtures are built once. tests/conftest.py puts the files in order.
# Python may cache what it compiles, or each new process would compile the source again.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --dist loadfile --no-loadscope-reorder

# Four workers suit two cores, as the Kafka tests spend much of their time waiting.
test: lint
	$(PYTEST) --numprocesses 4 $(PYTEST_ARGS)

quick: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(PYTEST) --numprocesses 2 -q -m "not kafka and not browser and not slow" $(PYTEST_ARGS)
	@echo "Left out: mypy, the tests that need Kafka or a browser, and the $$(grep -vc '^#' tests/slow.txt)" \
		"slow ones in tests/slow.txt. 'make test' runs them all."

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Installs the wheel without the pins, at the lowest versions allowed and at the newest, and tries each install.
unpinned: .venv/dev
	$(BIN)/pytest --numprocesses 2 --dist loadgroup tests/installs/unpinned.py $(PYTEST_ARGS)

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
