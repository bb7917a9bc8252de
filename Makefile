PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
export PYO3_PYTHON := $(abspath $(BIN)/python)

.PHONY: build demo test lint bench studies check-install

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet "pip>=25.1" "maturin>=1.9.4,<2"
	touch $@

$(VENV)/.%-group: $(VENV)/.base
	$(BIN)/pip install --quiet --no-compile --group $*
	touch $@

build: $(VENV)/.base
	VIRTUAL_ENV=$(abspath $(VENV)) $(BIN)/maturin develop --release --quiet

demo: build
	$(BIN)/python examples/demo.py

# The Rust tests reuse the build's dependencies. Optimising the core again for them would take minutes.
test: $(VENV)/.dev-group build
	cargo test --release --workspace --exclude poolrs-benches --config profile.release.package.poolrs-core.opt-level=0
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.dev-group build
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/python -m mypy.stubtest poolrs._core
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml
	cargo fmt --all --check
	cargo clippy --release --workspace --all-targets -- -D warnings

# These two also need R with mgcv and KernSmooth (Debian: r-cran-mgcv, r-cran-kernsmooth).
bench: $(VENV)/.bench-group build
	for script in speed_search speed_growth speed_use speed_gam read_csv; do $(BIN)/python benches/$$script.py || exit; done
	cargo bench -p poolrs-benches --no-default-features
	cargo bench -p poolrs-benches

studies: $(VENV)/.bench-group build
	for script in accuracy interval_coverage adjustment claims real_curves gam_accuracy gam_coverage percentiles; do $(BIN)/python benches/$$script.py || exit; done

check-install: $(VENV)/.wheel-group
	PYTHON=$(PYTHON) bash .ci/check-install
