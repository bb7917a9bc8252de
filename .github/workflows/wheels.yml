name: Wheels

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: bash .ci/run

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
    env:
      # The tests of the numerics and of saved files, which need only the base install.
      TESTS: >-
        tests/test_golden.py tests/test_against_reference.py tests/test_invariance.py
        tests/test_backfit.py tests/test_scorer.py tests/test_saving.py
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - uses: PyO3/maturin-action@v1
        with:
          target: ${{ matrix.target }}
          manylinux: ${{ matrix.policy }}
          args: --release --locked --out dist
      - name: Test the wheel
        if: ${{ !endsWith(matrix.target, 'musl') }}
        run: |
          pip install pytest dist/*.whl
          python .ci/smoke.py
          python -m pytest $TESTS
      - name: Test the wheel on Alpine
        if: ${{ endsWith(matrix.target, 'musl') }}
        run: >-
          docker run --rm --env TESTS --volume "$PWD:/checkout" --workdir /checkout
          python:3.12-alpine sh -c
          'pip install pytest dist/*.whl && python .ci/smoke.py && python -m pytest $TESTS'
      - uses: actions/upload-artifact@v4
        with:
          name: dist-${{ matrix.target }}
          path: dist

  sdist:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.10"
      - uses: PyO3/maturin-action@v1
        with:
          command: sdist
          args: --out dist
      - run: pip install dist/*.tar.gz && python .ci/smoke.py
      - uses: actions/upload-artifact@v4
        with:
          name: dist-source
          path: dist

  publish:
    if: startsWith(github.ref, 'refs/tags/v')
    needs: [check, wheel, sdist]
    runs-on: ubuntu-24.04
    environment: pypi
    permissions:
      id-token: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          pattern: dist-*
          merge-multiple: true
          path: dist
      - uses: pypa/gh-action-pypi-publish@release/v1
