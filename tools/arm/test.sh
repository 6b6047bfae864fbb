#!/usr/bin/env bash
# Runs the kernel, link and store tests on the installed wheel, under qemu.
source "$(dirname "$0")/common.sh"

# The checkout's own package must stay out of sight, and a failure on ARM must not be taken from,
# or left in, this machine's caches.
"$place/python" -m pytest -q -p no:cacheprovider "${@:2}" \
    tests/dsp/test_{same_bits,faults,gaps,calibration}.py \
    tests/link/test_{codec,damage,requests}.py \
    tests/daemon/test_power_cuts.py -k 'not daemon_killed and not damaged_slots'
