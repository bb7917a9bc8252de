PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
export PYO3_PYTHON := $(abspath $(BIN)/python)

.PHONY: build demo test lint

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet "pip>=25.1" "maturin>=1.9.4,<2"
	touch $@

$(VENV)/.%-group: $(VENV)/.base
	$(BIN)/pip install --quiet --group $*
	touch $@

build: $(VENV)/.base
	VIRTUAL_ENV=$(abspath $(VENV)) $(BIN)/maturin develop --release --quiet

demo: build
	$(BIN)/python examples/demo.py

test: $(VENV)/.dev-group build
	cargo test --release --workspace --exclude poolrs-bindings
	$(BIN)/pytest

lint: $(VENV)/.dev-group build
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest poolrs._core
	cargo fmt --all --check
	cargo clippy --workspace --all-targets -- -D warnings
