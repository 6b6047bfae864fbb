# Each target sets up what it needs in .venv. None needs root.

PYTHON ?= python3
BIN := .venv/bin
SOURCES := pyproject.toml setup.py $(shell find ext -type f)

.PHONY: demo test lint bench clean
.PRECIOUS: .venv/installed-%

demo: .venv/installed-board
	$(BIN)/hgafw demo

# Many tests wait for real-time streams, so more workers than cores still helps.
test: .venv/installed-test
	$(BIN)/pytest --numprocesses 3 $(ARGS)

lint: .venv/installed-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

bench: .venv/installed-bench
	$(BIN)/python tools/bench_chain.py

clean:
	rm -rf .venv build dist *.egg-info hgafw/dsp/*.so

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# The stem names an extra of pyproject.toml; `board` is the plain install.
.venv/installed-%: $(SOURCES) | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.$(patsubst [board],,[$*])'
	touch $@
