#!/usr/bin/env bash
# Installs the committed tree from a git URL, and from a wheel that is built from its sdist, and runs
# each outside the checkout. The wheel gets the oldest Python, numpy and SciPy that are supported,
# which are Debian 12's. The git URL gets this machine's usual Python, and the newest libraries.
set -euo pipefail
repository=$(git rev-parse --show-toplevel)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

install() { venv/bin/pip install --quiet --disable-pip-version-check "$@"; }

check() {
    install "$@"
    venv/bin/python -c '
import numpy as np
np.save("noise.npy", np.random.default_rng(0).normal(0, 20, (6000, 4)))'
    venv/bin/hgafw process noise.npy --rate 1200 --profile visual -o out.npz --overwrite
    venv/bin/python -c '
import numpy as np
hga = np.load("out.npz")["hga"]
assert hga.shape == (500, 4, 1) and np.isfinite(hga).all()'
}

/usr/bin/python3.11 -m venv venv
install build
git clone --quiet "$repository" source
venv/bin/python -m build --outdir dist source >build.log 2>&1 || { cat build.log; exit 1; }

check dist/*.whl 'numpy==1.24.*' 'scipy==1.10.*'
venv/bin/hgafw demo >demo.log || { cat demo.log; exit 1; }
python3 -m venv --clear venv
check "git+file://$repository"
echo "The sdist's wheel and the git URL install and run."
