#!/usr/bin/env bash
# Unpacks Debian 12's Python for the target, without root, and writes a `python` that runs it
# under qemu. aarch64 gets the newest numpy and SciPy; PyPI has none for armv7l, which gets Debian's.
source "$(dirname "$0")/common.sh"

packages=(python3 libpython3.11-dev libstdc++6)
[ "$arch" = aarch64 ] || packages+=(python3-numpy python3-scipy)

need $host_python
rm -rf "$place"
state=$place/apt
mkdir -p "$root" "$site" "$state"/{lists,archives}/partial
touch "$state/status"
apt=(apt-get -qq -o APT::Architecture=$debian -o APT::Architectures=$debian -o "Dir::State=$state"
    -o "Dir::State::status=$state/status" -o "Dir::Cache=$state" -o "APT::Sandbox::User=$(id -un)"
    -o APT::Update::Post-Invoke= -o Debug::NoLocking=1)
"${apt[@]}" update
"${apt[@]}" install --download-only --no-install-recommends "${packages[@]}"
for package in "$state"/archives/*.deb; do dpkg-deb --extract "$package" "$root"; done
rm -rf "$state"

# Absolute links would lead out of the sysroot.
find "$root" -type l -lname '/*' -print0 | while IFS= read -r -d '' link; do
    ln -sfnr "$root$(readlink "$link")" "$link"
done
# Compiled here, the library need not be compiled under emulation at each import.
$host_python -m compileall -qq -x '/tests?/' "$root"/usr/lib/python3* || true

cat >"$place/python.new" <<END
#!/bin/sh
exec $qemu \$QEMU_OPTIONS -L "$root" -0 "\$0" -E PYTHONHOME="$root/usr" -E PYTHONPATH="$site" \\
    -E LD_LIBRARY_PATH="$root/usr/lib/$triplet/blas:$root/usr/lib/$triplet/lapack" \\
    -E PYTHONSAFEPATH=1 -E OPENBLAS_NUM_THREADS=1 "$root/usr/bin/python3.11" "\$@"
END
chmod +x "$place/python.new"
mv "$place/python.new" "$place/python"
