PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
SOURCE = pyproject.toml $(shell find face api docs sql udfs loaders kernels support -name '*.py' -o -name '*.md' -o -name '*.sql' -o -name '*.json')

.PHONY: demo test test-slow test-generic validate validate-quick lint

demo: $(VENV)/installed
	$(BIN)/duckfdr demo

# In file order: by default the files with few tests, which are the slow ones, would come last.
test: $(VENV)/installed-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder -m 'not slow'

test-slow: $(VENV)/installed-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder -m slow

# The iterative fits again, with kernels that round differently.
FITS = tests/egenes tests/fine_mapping tests/shrinkage tests/gwas/test_pleiotropy_lfdr.py tests/scan/test_counts.py
test-generic: $(VENV)/installed-test
	NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=$(abspath $(VENV))/generic-kernels \
		$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile -m 'not slow' $(FITS)

# ONLY=z_reg_fdr picks one file of validation/.
validate: $(VENV)/installed-test
	$(BIN)/python validation/run.py $(ONLY)

validate-quick: $(VENV)/installed-test
	$(BIN)/python validation/run.py --quick $(ONLY)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p duckfdr
	$(BIN)/lint-imports --no-cache

$(VENV)/installed-test: EXTRA = [test]
$(VENV)/installed-dev: EXTRA = [dev]

# build/lib would keep files that have since been deleted. The two extras undo each other's versions.
$(VENV)/installed $(VENV)/installed-test $(VENV)/installed-dev: $(SOURCE)
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	rm -rf build/lib $(VENV)/installed-*
	$(BIN)/python -m pip install --quiet --disable-pip-version-check '.$(EXTRA)'
	touch $@ $(VENV)/installed
