"""A USB device under umockdev, so that a client talks to it through the real libusb.

umockdev-wrapper /usr/bin/python3 usb_device.py PLAN.json LOG.json CLIENT...

The device sends the plan's transfers, and is then unplugged. Offsets are a 64-bit kernel's.
"""

import errno
import json
import os
import struct
import subprocess
import sys
from pathlib import Path

import gi

gi.require_version("UMockdev", "1.0")
from gi.repository import UMockdev  # noqa: E402

SET_INTERFACE, SUBMIT, DISCARD, REAP, REAP_NOW, CLAIM, CAPABILITIES = 4, 10, 11, 12, 13, 15, 26
CONTROL = 2
NODE = "bus/usb/001/002"

plan = json.loads(Path(sys.argv[1]).read_text())
log = {"requests": [], "alternates": [], "reads": []}


class Device(UMockdev.IoctlBase):
    def __init__(self):
        super().__init__()
        self.finished, self.waiting = [], None
        self.running = plan["start"] is None
        self.transfers = [(bytes.fromhex(data), ends) for data, ends in plan["transfers"]]

    def do_handle_ioctl(self, client):
        error = self.obey(client.get_request() & 0xFF, client.get_arg())
        client.complete(-1 if error else 0, error or 0)
        return True

    def obey(self, request, argument):
        if request == SUBMIT:
            return self.submit(argument.resolve(0, 56))
        if request in (REAP, REAP_NOW):
            if not self.finished:
                return errno.EAGAIN
            argument.resolve(0, 8).set_ptr(0, self.finished.pop(0))
        elif request == DISCARD and self.waiting:
            self.finish(*self.waiting, -errno.ENOENT)
            self.waiting = None
        elif request == SET_INTERFACE:
            log["alternates"].append(argument.resolve(0, 8).retrieve()[4])
        elif request == CAPABILITIES:
            argument.resolve(0, 4).update(0, struct.pack("I", 0x1F))
        return errno.EBUSY if request == CLAIM and plan["busy"] else None

    def submit(self, urb):
        kind, endpoint, size = struct.unpack_from("BB22xi", bytes(urb.retrieve()))
        buffer = urb.resolve(16, size)
        if kind == CONTROL:
            return self.control(urb, bytes(buffer.retrieve()))
        log["reads"].append([kind, endpoint, size])
        if self.running and not self.transfers:
            return errno.ENODEV
        data, ends = self.transfers.pop(0) if self.running else (b"", False)
        if len(data) > size:
            self.transfers.insert(0, (data[size:], ends))
            data, ends = data[:size], True
        if data:
            buffer.update(0, data)
        if ends:
            self.finish(urb, len(data))
        else:
            self.waiting = urb, len(data)
        return None

    def control(self, urb, packet):
        request_type, request, value, _, length = struct.unpack_from("<BBHHH", packet)
        sent = length if request_type & 0x80 else packet[8:].hex()
        log["requests"].append([request_type, request, value, sent])
        self.running |= request == plan["start"]
        self.finish(urb, length)

    def finish(self, urb, count, status=0):
        urb.update(4, struct.pack("i", status))
        urb.update(28, struct.pack("i", count))
        self.finished.append(urb)


descriptors = plan["descriptors"].upper()
vendor, product = struct.unpack_from("<HH", bytes.fromhex(descriptors), 8)
attributes = {"busnum": 1, "devnum": 2, "speed": 480, "bConfigurationValue": 1}
attributes |= {"idVendor": f"{vendor:04x}", "idProduct": f"{product:04x}"}
testbed, device = UMockdev.Testbed.new(), Device()
testbed.add_from_string(
    f"P: /devices/usb1/1-1\nN: {NODE}={descriptors}\nE: SUBSYSTEM=usb\nE: DEVTYPE=usb_device\n"
    f"E: DEVNAME=/dev/{NODE}\nH: descriptors={descriptors}\n"
    + "".join(f"A: {name}={value}\\n\n" for name, value in attributes.items())
)
testbed.attach_ioctl(f"/dev/{NODE}", device)
environment = {**os.environ, "UMOCKDEV_DIR": testbed.get_root_dir()}
status = subprocess.call(sys.argv[3:], env=environment, timeout=50)
Path(sys.argv[2]).write_text(json.dumps(log))
sys.exit(status)
