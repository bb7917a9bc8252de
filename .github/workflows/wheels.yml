name: Wheels

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

env:
  # Each new Rust brings new warnings, so move this on purpose.
  RUST: "1.95.0"

jobs:
  test:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: rustup toolchain install "$RUST" --profile minimal && rustup default "$RUST"
      - run: make test

  # Publishing does not wait for this, since a linter's new rule is no fault in a wheel.
  lint:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: rustup toolchain install "$RUST" --profile minimal --component clippy,rustfmt && rustup default "$RUST"
      - run: make lint

  wheel:
    name: ${{ matrix.target }}
    runs-on: ${{ matrix.runner }}
    defaults:
      run:
        shell: bash
    strategy:
      fail-fast: false
      matrix:
        include:
          - { runner: ubuntu-24.04, target: x86_64-unknown-linux-gnu, policy: "2014" }
          - { runner: ubuntu-24.04-arm, target: aarch64-unknown-linux-gnu, policy: "2014" }
          - { runner: ubuntu-24.04, target: x86_64-unknown-linux-musl, policy: musllinux_1_2 }
          - { runner: ubuntu-24.04-arm, target: aarch64-unknown-linux-musl, policy: musllinux_1_2 }
          - { runner: macos-15-intel, target: x86_64-apple-darwin, policy: auto }
          - { runner: macos-15, target: aarch64-apple-darwin, policy: auto }
          - { runner: windows-2025, target: x86_64-pc-windows-msvc, policy: auto }
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.12"
      - uses: PyO3/maturin-action@v1
        with:
          target: ${{ matrix.target }}
          manylinux: ${{ matrix.policy }}
          rust-toolchain: ${{ env.RUST }}
          args: --release --locked --out dist
      - name: Test the wheel
        if: ${{ !endsWith(matrix.target, 'musl') }}
        run: |
          python -m pip install "pip>=25.1" dist/*.whl
          python .ci/smoke.py
          python -m pip install --group test-wheel
          python -m pytest $(cat .ci/base-tests.txt .ci/model-tests.txt .ci/slow-tests.txt)
      # The compiler is for pyreadstat, and on aarch64 for matplotlib, which have no wheels here.
      - name: Test the wheel on Alpine
        if: ${{ endsWith(matrix.target, 'musl') }}
        run: >-
          docker run --rm --volume "$PWD:/checkout" --workdir /checkout
          python:3.12-alpine sh -c
          'pip install "pip>=25.1" dist/*.whl && python .ci/smoke.py
          && apk add build-base zlib-dev && pip install --group test-files
          && python -m pytest $(cat .ci/base-tests.txt)'
      - uses: actions/upload-artifact@v7
        with:
          name: dist-${{ matrix.target }}
          path: dist

  sdist:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.10"
      - uses: PyO3/maturin-action@v1
        with:
          command: sdist
          rust-toolchain: ${{ env.RUST }}
          args: --out dist
      - run: pip install dist/*.tar.gz && python .ci/smoke.py
      - uses: actions/upload-artifact@v7
        with:
          name: dist-source
          path: dist

  publish:
    if: startsWith(github.ref, 'refs/tags/v')
    needs: [test, wheel, sdist]
    runs-on: ubuntu-24.04
    environment: pypi
    permissions:
      id-token: write
    steps:
      - uses: actions/download-artifact@v8
        with:
          pattern: dist-*
          merge-multiple: true
          path: dist
      - uses: pypa/gh-action-pypi-publish@release/v1
