PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: install run test lint wheel-check lowest-check

install: $(INSTALLED)

$(INSTALLED): pyproject.toml setup.py constraints.txt $(wildcard gadgets/kernels/source/*)
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	rm -f gadgets/kernels/*.so
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev,cluster]'
	touch $@

# SCAN reaches the shell through the environment, so that any file name stays one word.
run: export SCAN := $(value SCAN)
run: $(INSTALLED)
	mkdir -p out
	test -n "$$SCAN" || $(BIN)/csmri simulate -o out/scan.h5 --force
	$(BIN)/csmri recon -o out/images.h5 --preview out/preview.png --force -- "$${SCAN:-out/scan.h5}"

test: $(INSTALLED)
	$(BIN)/pytest

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel-check: $(INSTALLED)
	.ci/check-wheel

lowest-check:
	PYTHON=$(PYTHON) .ci/check-lowest
