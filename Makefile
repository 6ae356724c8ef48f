PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PACKAGES := cases opf_rel sampling som_rel ml_rel bayesnet_rel
KERNELS := $(shell grep -rlE --include='*.py' '@compiled|@allocating' $(PACKAGES))

.PHONY: demo test lint docs install-test install-torch

demo: $(VENV)/.compiled
	@$(BIN)/bayesnet-rel analyze rts24 --out demo-results --overwrite

test: install-test $(VENV)/.compiled lint docs
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: install-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install-test
	$(BIN)/sphinx-build -q -W docs build/docs

install-test: $(VENV)/.test-installed

# Optional: with these, the tests also cover the graph network and the exchange with other libraries.
install-torch: install-test
	$(BIN)/pip install --quiet torch==2.13.0
	$(BIN)/pip install --quiet -e ".[gnn,pomegranate,pandapower,pypsa]"

$(VENV)/.installed: setup.cfg
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -e .
	@touch $@

$(VENV)/.test-installed: $(VENV)/.installed
	$(BIN)/pip install --quiet -e ".[test,ac,bart,cluster]"
	@touch $@

$(VENV)/.compiled: $(VENV)/.installed $(KERNELS)
	@echo "Compiling the solvers, once."
	@$(BIN)/python -m bayesnet_rel.precompile
	@touch $@
