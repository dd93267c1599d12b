PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PIP = $(BIN)/python -m pip install --quiet --disable-pip-version-check
SOURCE = pyproject.toml $(wildcard $(addsuffix /*.py,api udfs loaders kernels) sql/*.sql)

.PHONY: demo test lint

demo: $(VENV)/installed
	$(BIN)/duckfdr demo

test: $(VENV)/installed
	$(PIP) '.[test]'
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/installed
	$(PIP) '.[dev]'
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p duckfdr

# build/lib would keep files that have since been deleted.
$(VENV)/installed: $(SOURCE)
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	rm -rf build/lib
	$(PIP) .
	touch $@
