# Sourced with the architecture, aarch64 or armv7l, in $1. Everything for it goes into $place.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../.."

arch=${1:?usage: $0 aarch64|armv7l}
case $arch in
aarch64) debian=arm64 triplet=aarch64-linux-gnu qemu="qemu-aarch64 -cpu cortex-a53" ;;
armv7l) debian=armhf triplet=arm-linux-gnueabihf qemu="qemu-arm -cpu cortex-a7" ;;
*) echo "$0: unknown architecture $arch" >&2 && exit 2 ;;
esac
place=$PWD/build/arm/$arch
root=$place/root
site=$place/site

need() {
    command -v "$1" >/dev/null || { echo "$0: needs $1: see docs/testing.md" >&2 && exit 2; }
}

# The board has Debian 12's Python. So does this machine, whatever .venv was made with.
host_python=/usr/bin/python3.11
pip() {
    need $host_python
    .venv/bin/pip --python $host_python --quiet --disable-pip-version-check "$@"
}

# Runs pip so that what it compiles is for the target.
cross_pip() {
    need "$triplet-gcc"
    # Debian's Python names this machine's libraries to the linker, so the target's must come first.
    CC=$triplet-gcc LDSHARED="$triplet-gcc -shared -L/usr/$triplet/lib" \
        _PYTHON_HOST_PLATFORM=linux-$arch \
        CFLAGS="-O2 -I$root/usr/include/python3.11 -idirafter $root/usr/include" \
        SETUPTOOLS_EXT_SUFFIX=.cpython-311-$triplet.so pip "$@"
}
