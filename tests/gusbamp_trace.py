"""The requests with which g.tec's own software opened and started a real g.USBamp, at 128 Hz.

From the usbmon traces in bbci/mushu. Each is bmRequestType, bRequest, wValue, and data or wLength.
"""

NO_FILTER = bytes.fromhex("000000000000f03f") + bytes(136)
STOP = (0x40, 0xB8, 0, b"")
OPEN_AND_START = [
    (0xC0, 0xD2, 0, 256),
    (0x40, 0xC0, 0, b""),
    (0x40, 0xC2, 1, b""),
    (0x40, 0xB6, 128, b""),
    (0x40, 0xB5, 128, b""),
    (0x40, 0xB9, 0, bytes.fromhex("0102030405060708090a0b0c0d0e0f10")),
    (0x40, 0xCD, 0, b""),
    (0x40, 0xD3, 1, b""),
    (0x40, 0xCA, 1, b""),
    (0x40, 0xC8, 0, bytes(16)),
    (0xC0, 0xCF, 0, 1),
    (0x40, 0xBF, 0, b""),
    (0xC0, 0xCF, 0, 1),
    (0x40, 0xBE, 0, b""),
    (0x40, 0xCB, 0, bytes.fromhex("0351000200ff07")),
    *[(0x40, code, channel, NO_FILTER) for channel in range(1, 17) for code in (0xC6, 0xC7)],
    (0x40, 0xB5, 8, b""),
    (0x40, 0xF7, 0, b""),
]
