PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# With small matrices, more threads only spin. That slows the tests, and the peers in the benchmarks.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: help install demo test test-rest docs lint bench faults chaos broker broker-stop

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "%-12s %s\n", $$1, $$2 }' Makefile

install: $(VENV)/.demo ## Create .venv, with the tailcast command in it

demo: $(VENV)/.demo ## Run the daemon on real market data; ARGS=--until-idle makes it end
	$(BIN)/tailcast demo $(ARGS)

test: $(VENV)/.dev ## Run the quick tests, which cover every kind and stage; ARGS go to pytest
	$(BIN)/pytest -n 2 --dist loadgroup -m quick $(ARGS)

test-rest: $(VENV)/.dev ## Run the others: real brokers, browsers, real data and installs
	$(BIN)/pytest -n 2 --dist loadgroup -m 'not quick and not slow' $(ARGS)

docs: $(VENV)/.dev ## Build the manual as a site, in site/
	$(BIN)/mkdocs build

lint: $(VENV)/.dev ## Check style, types and the layering of the packages
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# In an environment of its own, so that no peer changes the versions in .venv.
bench: ## Time tailcast beside its peers; ARGS name some of the benchmarks
	@$(MAKE) --silent VENV=.bench/main .bench/main/.dev .bench/main/.bench
	@.bench/main/bin/python benchmarks/_table.py $(ARGS)

faults: $(VENV)/.dev ## Run every fault test, the slow ones too, on both Kafka drivers
	$(BIN)/pytest -m '' tests/streamer/faults $(ARGS)

chaos: $(VENV)/.dev ## Soak two workers in random faults; ARGS go to the script
	$(BIN)/python -m tests.chaos $(ARGS)

broker: ## Start Apache Kafka on 127.0.0.1:9092 (needs Java 17+ and Maven)
	@$(PYTHON) deploy/broker/local_broker.py start

broker-stop: ## Stop it
	@$(PYTHON) deploy/broker/local_broker.py stop

# The pip that comes with Python 3.11 is renewed: it searches for over ten minutes for versions that suit the `bench` extra.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tailcast needs Python 3.11 or later: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv --upgrade-deps $(VENV) >/dev/null

# One stamp per extra, renewed when the dependencies change.
$(VENV)/.demo $(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
