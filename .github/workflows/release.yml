# Builds a wheel for each system when a version is tagged, and attaches them to a draft release.
# This workflow has never been run.
name: release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  wheel:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: PyO3/maturin-action@v1
        with:
          args: --release --manifest-path harness/Cargo.toml --out dist
          manylinux: "2_28"
      - name: Test a simulated unit
        shell: bash
        run: |
          pip install --no-index dist/*.whl
          cd "$RUNNER_TEMP"
          dmdhil run production --device DLP3944-Q1 --fixture sim --serial DEMO-0001
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-${{ matrix.os }}
          path: dist/*.whl

  draft:
    if: github.ref_type == 'tag'
    needs: wheel
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          merge-multiple: true
      - run: gh release create "$GITHUB_REF_NAME" --draft --repo "$GITHUB_REPOSITORY" *.whl
        env:
          GH_TOKEN: ${{ github.token }}
