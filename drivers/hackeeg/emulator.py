"""Answers as HackEEG's firmware does, in all three modes, and sends MessagePack samples."""

import json

import numpy as np
from numpy.typing import NDArray

from hgafw.drivers.emulation.amplifier import EmulatedAmplifier
from hgafw.drivers.emulation.sockets import Socket
from hgafw.drivers.framing import Records, dtype_of
from hgafw.drivers.hackeeg import wire
from hgafw.drivers.hackeeg.wire import Register
from hgafw.link.address import SerialAddress
from hgafw.samples import Layout, Samples, Triggers

_MODES = ("text", "jsonlines", "messagepack")
_REGISTERS = 0x18


class HackeegEmulator(EmulatedAmplifier):
    """Mode, registers and streaming outlive the host. It sends only in MessagePack mode, at its
    own rate and a gain of 24. Unlike the firmware, it does not zero the number at `start`."""

    rates_hz = wire.RATES_HZ
    channel_counts = tuple(wire.CHANNELS_BY_ID.values())
    trigger_mask = 0x0F
    carriers = (SerialAddress,)
    free_running = False

    def __init__(self, rate_hz: float, channels: int) -> None:
        super().__init__(rate_hz, channels)
        self.layout = Layout.numbered(rate_hz, channels, wire.RAILS_UV)
        self.record = dtype_of(wire.message(channels))
        self.reads = 0
        """The next sample number. It misses the samples that `position` skips."""
        self._channels = channels
        self._power_on()

    def quantise(self, samples: Samples) -> Samples:
        return wire.to_microvolts(_to_counts(samples))

    def _fill(self, records: Records, samples: Samples, triggers: Triggers) -> None:
        counts = _to_counts(samples)
        records["prefix"] = wire.prefix(self._channels)
        records["status"][:, 0] = wire.STATUS_MARK
        records["status"][:, 2] = triggers
        records["counts"]["high"], records["counts"]["low"] = counts >> 16, counts

    def _number(self, records: Records, indices: NDArray[np.int64]) -> None:
        records["clock_us"] = indices * 1_000_000 // int(self.layout.rate_hz)
        records["number"] = np.arange(len(records), dtype=np.int64) + self.reads
        self.reads += len(records)

    def _settings(self) -> dict[str, object]:
        return {"trigger": True}

    def _power_on(self) -> None:
        self.mode = "text"
        self.registers = bytearray(_REGISTERS)
        chip = next(id_ for id_, count in wire.CHANNELS_BY_ID.items() if count == self._channels)
        self.registers[: Register.CONFIG3 + 1] = [0x20 | chip, 0x96, 0xC0, 0xE0]
        self.registers[Register.CH1SET : Register.CH1SET + 8] = [0x61] * 8
        self._converting = self._reading = False
        self._line = b""

    def _heard(self, socket: Socket, data: bytes) -> None:
        *lines, self._line = (self._line + data).split(b"\n")
        for line in filter(bytes.strip, lines):
            answer = self._answer_text(line) if self.mode == "text" else self._answer_json(line)
            socket.write(answer.encode() + b"\r\n")
        inputs = self.registers[Register.CH1SET : Register.CH1SET + self._channels]
        self._started = (
            self._converting
            and self._reading
            and self.mode == "messagepack"
            and self.registers[Register.CONFIG1] == wire.rate_code(self.layout.rate_hz)
            and set(inputs) <= {0x60, 0x81}
        )

    def _answer_text(self, line: bytes) -> str:
        name, *arguments = line.decode("latin-1").lower().split() or [""]
        try:
            reply = self._obey(name, [int(argument, 16) for argument in arguments])
        except ValueError:
            reply = _reply(406, "")
        if reply["STATUS_CODE"] == 406:
            return "406 Error: Unrecognized command.\r\n"
        if self.mode != "text":
            return json.dumps(reply, separators=(",", ":"))
        return f"{reply['STATUS_CODE']} {reply['STATUS_TEXT']}"

    def _answer_json(self, line: bytes) -> str:
        try:
            request = json.loads(line)
            reply = self._obey(request["COMMAND"], request.get("PARAMETERS") or [])
        except (ValueError, KeyError, TypeError):
            reply = _reply(400, "Bad Request")
        return json.dumps(reply, separators=(",", ":"))

    def _obey(self, name: str, parameters: list[int]) -> dict[str, object]:
        match name, *parameters:
            case ["start" | "stop"]:
                self._converting = name == "start"
            case ["rdatac"] if all(self._is_shorted(i) for i in range(self._channels)):
                return _reply(502, "No Active Channels")
            case ["rdatac" | "sdatac"]:
                self._reading = name == "rdatac"
            case ["rreg", int(register)] if register in range(_REGISTERS):
                return {**_reply(), "DATA": 0 if self._reading else self.registers[register]}
            case ["wreg", int(register), int(value)] if register in range(1, _REGISTERS):
                if not self._reading:
                    self.registers[register] = value
            case ["version"]:
                return _reply(200, "v0.3.0")
            case ["status"]:
                board = {"board_name": "HackEEG", "hardware_type": "ADS1299"}
                return {**_reply(), "DATA": {**board, "max_channels": self._channels}}
            case [mode] if mode in _MODES:
                self.mode = name
            case ["nop" | "ledon" | "ledoff" | "boardledon" | "boardledoff"]:
                pass
            case _:
                return _reply(406, "Unrecognized command")
        return _reply()

    def _is_shorted(self, channel: int) -> bool:
        return self.registers[Register.CH1SET + channel] & 0x07 == 1


def _reply(code: int = 200, text: str = "Ok") -> dict[str, object]:
    return {"STATUS_CODE": code, "STATUS_TEXT": text}


def _to_counts(samples: Samples) -> NDArray[np.int32]:
    """Clips as the converter does. NaN, which no converter gives, becomes the lower rail."""
    steps = np.rint(samples.astype(np.float64) / float(wire.STEP_UV))
    counts: NDArray[np.int32] = np.fmin(np.fmax(steps, -(2**23)), 2**23 - 1).astype(np.int32)
    return counts
