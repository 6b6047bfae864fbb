# Each target sets up what it needs in .venv. Only those at the end need root.

# The newest Python for which all libraries of the host have builds, if it is installed.
PYTHON ?= $(shell command -v python$$(cat .python-version) || echo python3)
BIN := .venv/bin
SOURCES := pyproject.toml setup.py $(shell find ext -type f)

.PHONY: demo test test-rigs simulate lint bench clean
.PRECIOUS: .venv/installed-%

demo: .venv/installed-board
	$(BIN)/hgafw demo

# Many tests wait for real-time streams, so more workers than cores still helps.
test: .venv/installed-test
	$(BIN)/pytest --numprocesses 3 $(ARGS)

# Against other people's programs. docs/testing.md lists the system packages that these need.
test-rigs: .venv/installed-rigs
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m rig $(ARGS)

# The host's side on Windows' Python, under Wine. It installs Wine, and needs micromamba.
test-windows: .venv/installed-board
	tools/windows/test.sh $(ARGS)

# Installs a wheel and a git URL on every Python that is supported. It needs micromamba.
test-installs:
	tools/package/matrix.sh $(ARGS)

# The real daemon and client on a simulated clock. ARGS='--seed N' replays one seed.
simulate: .venv/installed-test
	PYTHONPATH=tests OPENBLAS_NUM_THREADS=1 $(BIN)/python -m simulation $(ARGS)

lint: .venv/installed-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	tools/package/lint_imports.sh

# The manual, as a site that needs no network: build/docs/index.html.
.PHONY: docs
docs: .venv/installed-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --keep-going docs build/docs

bench: .venv/installed-bench
	$(BIN)/python -m tools.bench.chain
	$(BIN)/python -m tools.bench.memory
	$(BIN)/python -m tools.bench.edf

clean:
	rm -rf .venv build dist *.egg-info hgafw/dsp/*.so hgafw/link/*.so

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# The stem names an extra of pyproject.toml; `board` is the plain install.
.venv/installed-%: $(SOURCES) | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.$(patsubst [board],,[$*])'
	touch $@

# ARM, cross-built and emulated. docs/testing.md lists the system packages that these need.
ARCHS := aarch64 armv7l
.PHONY: wheels test-arm count-arm $(ARCHS:%=wheel-%) $(ARCHS:%=install-%) $(ARCHS:%=test-%)

wheels: $(ARCHS:%=wheel-%)

test-arm: $(ARCHS:%=test-%) .venv/installed-test
	$(BIN)/pytest --numprocesses 2 -m arm tests/arm

count-arm: $(ARCHS:%=install-%) .venv/installed-board
	$(BIN)/python -m tools.arm.count

build/arm/%/python: tools/arm/sysroot.sh | $(BIN)/pip
	tools/arm/sysroot.sh $*

$(ARCHS:%=wheel-%): wheel-%: build/arm/%/python
	tools/arm/wheel.sh $*

$(ARCHS:%=install-%): install-%: wheel-%
	tools/arm/install.sh $*

$(ARCHS:%=test-%): test-%: install-%
	tools/arm/test.sh $*

# Debian packages, and a booted guest to try them in. These install the system packages that they
# need, with sudo.
DEBS := deb-arm64 deb-armhf
SUITE ?= bookworm
.PHONY: deb $(DEBS) test-board

deb: $(DEBS)

$(DEBS): deb-%: .venv/installed-board
	tools/deb/build.sh $*

test-board: deb-arm64 build/guest/$(SUITE)/disk build/guest/release.tar .venv/installed-test
	HGAFW_TEST_SUITE=$(SUITE) $(BIN)/pytest -m board --exitfirst --verbose --capture=no tests/board $(ARGS)

build/guest/%/disk: $(addprefix tools/guest/,image.sh first_boot.sh shell.service) tools/deb/debian/control
	tools/guest/image.sh $*

build/guest/release.tar: tools/guest/release.sh | deb-arm64
	tools/guest/release.sh
