PYTHON ?= $(shell for p in python3.12 python3.13 python3.14 python3 python; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null && echo $$p && break; done)
BIN = .venv/bin
# Each core has a worker of its own, so further threads would only wait for each other.
export OPENBLAS_NUM_THREADS = 1

.PHONY: demo test test-oldest lint docs

demo: .venv/installed
	$(BIN)/bayesid diagnose an_schorfheide_us --seed 1 --out demo

test: .venv/installed
	$(BIN)/python -c 'from bayesid.posterior.nuts import compiled_functions; compiled_functions()'
	$(BIN)/pytest -q -n 2 --dist loadgroup

# The tests again, with every dependency at its lower bound.
test-oldest:
	$(PYTHON) -m venv --clear build/oldest
	sed -nE 's/^    "([a-z0-9-]+)>=([0-9.]+).*/\1==\2/p' pyproject.toml > build/oldest/pins.txt
	build/oldest/bin/python -m pip install --quiet --only-binary :all: --no-binary filterpy,bayesid \
		--constraint build/oldest/pins.txt --editable ".[dev]"
	build/oldest/bin/pytest -q -n 2 --dist loadgroup

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed
	$(BIN)/sphinx-build -q -W --keep-going docs build/docs

.venv/installed: pyproject.toml
	@test -x $(BIN)/python -o -n "$(PYTHON)" || { echo "bayesid needs Python 3.12 or later. Install it, or run: make PYTHON=/path/to/python"; exit 2; }
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
