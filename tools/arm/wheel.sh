#!/usr/bin/env bash
# Cross-builds the wheel into dist/, from a copy of the sources, so that no x86 object can get in.
source "$(dirname "$0")/common.sh"

rm -rf "$place/source" dist/hgafw-*_"$arch".whl
mkdir "$place/source"
tar -c --exclude='*.so' --exclude=__pycache__ \
    hgafw drivers configs ext setup.py pyproject.toml README.md LICENSE | tar -x -C "$place/source"
cross_pip wheel --no-deps --wheel-dir dist "$place/source"
ls dist/hgafw-*_"$arch".whl
