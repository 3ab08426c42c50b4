# wavpsd relies on some internals of its hosts. This finds a release that has changed them.
name: Newest hosts

on:
  schedule:
    - cron: "17 4 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  hosts:
    strategy:
      fail-fast: false
      matrix:
        include:
          - pins: kept
          # The pins in setup.cfg work round faults of the hosts. When this passes, they can go.
          - pins: lifted
            lift: ConfigArgParse dynesty
    name: pins ${{ matrix.pins }}
    continue-on-error: ${{ matrix.pins == 'lifted' }}
    runs-on: ubuntu-latest
    timeout-minutes: 45
    env:
      OMP_NUM_THREADS: "1"
      # A hosted runner fetches GWOSC's files, but has no corpus. With CI=true that would fail.
      CI: "false"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - uses: actions/cache@v4
        with:
          path: ~/.cache/wavpsd-test-data
          key: gwosc-files
      - run: pip install ".[test]"
      # A second resolution, in which no limit of ours can hold a host back.
      - run: pip install --upgrade pycbc gwpy bilby bilby_pipe asimov
      - if: matrix.lift
        run: pip install --upgrade ${{ matrix.lift }}
      - run: pip list
      - run: wavpsd check
      - if: ${{ !cancelled() }}
        run: pytest -n auto tests/hosts tests/pycbc_wavpsd tests/bilby_wavpsd tests/review
