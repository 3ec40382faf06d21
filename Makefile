PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-quick lint install bench gpu-check zoo study checkpoints

run: install
	$(BIN)/python -m gdn.train --out runs/predator-prey-psi1 --overwrite

test: install
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist loadfile

test-quick: install
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist loadfile -m "not slow"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@

bench: install
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.commands
	$(BIN)/python -m benchmarks.tenfold

gpu-check: install
	$(BIN)/python -m benchmarks.gpu

zoo: install
	$(BIN)/python -m benchmarks.zoo $(ARGS)

study: install
	$(BIN)/python -m benchmarks.study $(ARGS)

checkpoints: install
	for preset in predator-prey/psi1 schelling/xi2; do \
	  name=$$(echo $$preset | tr / -); \
	  $(BIN)/gdn train --config $$preset --out runs/$$name --overwrite --wandb off && \
	  cp runs/$$name/model.safetensors checkpoints/$$name.safetensors || exit 1; \
	done
