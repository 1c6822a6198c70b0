PYTHON ?= python3
VENV ?= .venv
FOLDS ?= build/folds
BIN = $(VENV)/bin

.PHONY: demo test lint docs readme wheel bench parameters

demo: $(VENV)/.has-parquet
	$(BIN)/skecg demo

test: $(VENV)/.has-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# This also runs every example.
docs: $(VENV)/.has-docs
	$(BIN)/sphinx-build -q -W --keep-going -b html docs docs/_build/html

readme:
	$(PYTHON) -m scripts.update_readme

wheel: $(VENV)/.has-dev
	rm -rf dist
	$(BIN)/python -m build

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.viewer
	$(BIN)/python -m scripts.rebuild_hybrid $(FOLDS) 0 1 2 3 4 --calibrate
	$(BIN)/python -m scripts.rebuild_readability --folds $(FOLDS)
	$(BIN)/python -m benchmarks.accuracy --models $(FOLDS)
	$(BIN)/python -m benchmarks.clinic $(FOLDS)
	$(BIN)/python -m scripts.update_readme

# The labeller learns from the new delineator's marks, so the order matters.
parameters: $(VENV)/.has-parquet
	$(BIN)/python -m scripts.rebuild_readability
	$(BIN)/python -m scripts.rebuild_hybrid $(FOLDS)
	$(BIN)/python -m scripts.rebuild_parameters
	$(BIN)/python -m scripts.rebuild_labeler --folds $(FOLDS)
	$(BIN)/python -m scripts.train_median_beat

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
