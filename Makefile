PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
export PYO3_PYTHON := $(abspath $(BIN)/python)
export PIP_DISABLE_PIP_VERSION_CHECK := 1

.PHONY: build demo test lint docs figures bench studies notices check-install check-aarch64 check-windows check-links

$(VENV)/.base: pyproject.toml
	@echo "Preparing $(VENV)"
	@$(PYTHON) -m venv $(VENV)
	@$(BIN)/pip install --quiet "pip>=25.1" "maturin>=1.9.4,<2"
	@touch $@

$(VENV)/.%-group: $(VENV)/.base
	@echo "Installing the $* group of packages"
	@$(BIN)/pip install --quiet --no-compile --group $*
	@touch $@

build: $(VENV)/.base
	@echo "Building poolrs. The first time takes a few minutes."
	@VIRTUAL_ENV=$(abspath $(VENV)) $(BIN)/maturin develop --release --quiet >$(VENV)/build.log 2>&1 \
		|| { cat $(VENV)/build.log; exit 1; }

# `make demo NHANES=FOLDER` analyses the CDC's files, which docs/nhanes.md lists.
ifdef NHANES
demo: $(VENV)/.nhanes-group build
	@$(BIN)/python examples/pcb153_trend.py "$(NHANES)" --output demo.png
else
demo: $(VENV)/.demo-group build
	@$(BIN)/python examples/demo.py
endif

# The Rust tests reuse the build's dependencies. Optimising the core again for them would take minutes.
test: $(VENV)/.test-group build
	cargo test --release --workspace --exclude poolrs-benches --config profile.release.package.poolrs-core.opt-level=0
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.lint-group build
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/python -m mypy.stubtest poolrs._core
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml
	cargo fmt --all --check
	cargo clippy --release --workspace --all-targets -- -D warnings

# The manual, as a site in target/site. A broken link or a malformed docstring fails it.
docs: $(VENV)/.docs-group
	PATH="$(abspath $(BIN)):$$PATH" NO_MKDOCS_2_WARNING=1 mkdocs build

# Draws the manual's figures again. docs/nhanes.md, monitoring.md and prevalence.md say where the data are.
NHANES_FILES ?= ../shared/nhanes
FIELD_FILES ?= ../shared/field
figures: $(VENV)/.nhanes-group build
	$(BIN)/python examples/readme_figure.py
	$(BIN)/python examples/pcb153_trend.py $(NHANES_FILES) --output docs/pcb153.png
	$(BIN)/python examples/percentiles.py $(NHANES_FILES) --output docs/percentiles.png
	$(BIN)/python examples/mussels.py $(FIELD_FILES)/ospar.csv.gz --output docs/mussels.png
	$(BIN)/python examples/west_nile.py $(FIELD_FILES)/fort-collins.csv.gz --output docs/season.png
	sed -n '/^```python/,/^```/{/^```/!p}' docs/tutorial.md | (cd target && $(PYO3_PYTHON) -)
	mv target/tutorial.png docs

# These two also need R with mgcv and KernSmooth (Debian: r-cran-mgcv, r-cran-kernsmooth).
# Each runs all of its scripts, and fails at the end if any failed or missed a target.
run_benches = failed=; for script in $(1); do $(BIN)/python benches/$$script || failed="$$failed $$script"; done; \
	[ -z "$$failed" ] || { echo "Failed, or missed a target:$$failed"; exit 1; }

BENCHES = speed_search.py speed_growth.py speed_use.py speed_gam.py read_csv.py
BENCHES += speed_default.py
BENCHES += speed_scoring.py
BENCHES += "covariate_error.py growth"
BENCHES += speed_studies.py
BENCHES += "analytes.py speed"
BENCHES += "designs.py speed"
BENCHES += "random_effects.py cost"
BENCHES += "rates.py published"
bench: $(VENV)/.bench-group build
	cargo bench -p poolrs-benches --no-default-features
	cargo bench -p poolrs-benches
	@$(call run_benches,$(BENCHES))

STUDIES = accuracy.py interval_coverage.py adjustment.py claims.py real_curves.py
STUDIES += gam_accuracy.py gam_coverage.py percentiles.py prevalence.py covariate_error.py
STUDIES += honest_intervals.py
STUDIES += assay_error.py
STUDIES += terms.py
STUDIES += "designs.py accuracy floor left_out forecast"
STUDIES += "rates.py coverage few_pools sizes"
STUDIES += local_skew.py empty_groups.py few_positives.py
STUDIES += "random_effects.py peers traps coverage percentiles"
STUDIES += "analytes.py discoveries"
studies: $(VENV)/.bench-group build
	@$(call run_benches,$(STUDIES))

notices:
	$(PYTHON) .ci/notices.py

check-install: $(VENV)/.wheel-group
	PYTHON=$(PYTHON) bash .ci/check-install

# These three need Debian 12, and the packages that docs/wheels.md lists.
# The build for this machine saves the models that the other platform then opens.
TESTS ?= $(shell cat .ci/base-tests.txt .ci/model-tests.txt)
check-aarch64: $(VENV)/.wheel-group $(VENV)/.test-group build
	bash .ci/cross-wheels aarch64 $(TESTS)

# No Dask cluster starts under Wine.
check-windows: TESTS = tests --pyargs poolrs -k "not dask"
check-windows: $(VENV)/.test-group build
	bash .ci/cross-wheels windows $(TESTS)

TARGETS ?= x86_64-pc-windows-gnu aarch64-apple-darwin x86_64-apple-darwin
check-links: $(VENV)/.wheel-group
	bash .ci/cross-wheels links $(TARGETS)
