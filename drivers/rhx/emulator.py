"""Answers as RHX does for a recording controller, and sends waveform blocks while it runs."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from hgafw.drivers import intan
from hgafw.drivers.emulation.amplifier import EmulatedAmplifier
from hgafw.drivers.emulation.sockets import Socket, TcpSocket
from hgafw.drivers.framing import Records, dtype_of
from hgafw.drivers.rhx import wire
from hgafw.errors import HgafwError
from hgafw.link.address import Address, TcpAddress
from hgafw.samples import Samples, Triggers

_DIGITAL_INPUTS = frozenset(f"DIGITAL-IN-{n:02}" for n in range(1, 17))


class RhxEmulator(EmulatedAmplifier):
    """Unlike RHX, it listens again after a client has left, and it sends only one set of outputs:
    all its channels, with a digital input if it has `trigger`. With others it stays silent."""

    rates_hz = intan.RATES_HZ
    channel_counts = range(1, intan.MOST_CHANNELS + 1)
    block_samples = wire.BLOCK_FRAMES
    carriers = (TcpAddress,)
    free_running = False

    def __init__(self, rate_hz: float, channels: int, trigger: bool = True) -> None:
        super().__init__(rate_hz, channels)
        places = (divmod(index, wire.PORT_CHANNELS) for index in range(channels))
        names = [wire.channel_name(wire.PORTS[port], index) for port, index in places]
        self.layout = wire.layout(rate_hz, names)
        self.record = dtype_of(wire.block(channels, trigger))
        self.trigger_mask = 0xFFFF if trigger else 0
        self._names = frozenset(names)
        self._waveform_port = 0
        self._power_on()

    def quantise(self, samples: Samples) -> Samples:
        return intan.to_microvolts(intan.to_counts(samples))

    def _fill(self, records: Records, samples: Samples, triggers: Triggers) -> None:
        frames = records["frames"]
        records["magic"] = wire.MAGIC
        frames["amplifiers"] = intan.to_counts(samples).reshape(frames["amplifiers"].shape)
        if self.trigger_mask:
            frames["digital_in"] = triggers.reshape(frames.shape)

    def _number(self, records: Records, indices: NDArray[np.int64]) -> None:
        records["frames"]["timestamp"] = indices.reshape(-1, wire.BLOCK_FRAMES)

    def _settings(self) -> dict[str, object]:
        return {"waveform_port": self._waveform_port, "trigger": bool(self.trigger_mask)}

    def _open_sockets(self, address: Address | Literal["pty"]) -> list[Socket]:
        assert isinstance(address, TcpAddress)
        if address != self._address:
            self._waveform_port = address.port + 1 if 0 < address.port < 65535 else 0
        commands = TcpSocket(address)
        try:
            waveforms = TcpSocket(address._replace(port=self._waveform_port))
        except HgafwError:
            commands.close()
            raise
        self._waveform_port = waveforms.address.port
        return [commands, waveforms]

    def _power_on(self) -> None:
        self._enabled: set[str] = set()
        self.parameters = {
            "Type": "ControllerRecordUSB3",
            "Version": "3.4.0",
            "Synthetic": "True",
            "RunMode": "Stop",
            "SampleRateHertz": str(int(self.layout.rate_hz)),
            "TCPNumberDataBlocksPerWrite": "10",
        }
        """What `get` returns."""
        for port in wire.PORTS:
            count = sum(name.startswith(port) for name in self._names)
            self.parameters[f"{port}.NumberAmplifierChannels"] = str(count)

    def _heard(self, socket: Socket, data: bytes) -> None:
        if socket is not self._sockets[0]:
            return
        commands = [words for part in data.decode("latin-1").split(";") if (words := part.split())]
        for number, words in enumerate(commands, 1):
            socket.write(self._answer(number, [word.upper() for word in words]).encode("latin-1"))
        self._started = (
            self.parameters["RunMode"] != "Stop"
            and self._enabled >= self._names
            and bool(self._enabled & _DIGITAL_INPUTS) == bool(self.trigger_mask)
        )

    def _answer(self, number: int, words: list[str]) -> str:
        match words:
            case ["GET", name]:
                for known, value in self.parameters.items():
                    if known.upper() == name:
                        return f"Return: {known} {value}"
                return "Unrecognized parameter"
            case ["SET", name, value]:
                return self._set(name, value)
            case ["SET", _]:
                return f"Error - Command {number}: Set commands require a parameter and a value"
            case ["EXECUTE", "CLEARALLDATAOUTPUTS"]:
                self._enabled.clear()
                return ""
            case ["EXECUTE", action]:
                return "" if action == "CONNECTTCPWAVEFORMDATAOUTPUT" else "Unrecognized action"
        return f"Error - Command {number}: Unrecognized command"

    def _set(self, name: str, value: str) -> str:
        stopped = self.parameters["RunMode"] == "Stop"
        match *name.split("."), value:
            case "RUNMODE", "STOP" if stopped:
                return "Board must be running in order to stop"
            case "RUNMODE", "RUN" | "RECORD" if not stopped:
                return "Board must be stopped in order to start running"
            case "RUNMODE", "RUN" | "RECORD" | "STOP":
                self.parameters["RunMode"] = value.capitalize()
            case "TCPNUMBERDATABLOCKSPERWRITE", _:
                self.parameters["TCPNumberDataBlocksPerWrite"] = value
            case output, "TCPDATAOUTPUTENABLED", _ if output in self._names | _DIGITAL_INPUTS:
                (self._enabled.add if value == "TRUE" else self._enabled.discard)(output)
            case _:
                return "Unrecognized parameter"
        return ""
