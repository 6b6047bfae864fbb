from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hgafw.dsp.plan import Plan
from hgafw.frames import Frames
from hgafw.samples import Samples, Triggers

def kernels() -> list[str]:
    """The kernels that this CPU can run, fastest first."""

def state_bytes(plan: Plan, kernel: str) -> int:
    """The memory of a chain."""

class Chain:
    @property
    def position(self) -> int:
        """How many samples have been fed or reported lost."""

    def __init__(self, plan: Plan, kernel: str) -> None: ...
    @property
    def probe_room(self) -> int:
        """How many more samples the probe can keep."""

    def calibrate(self, taps: NDArray[np.int32], rest: NDArray[np.int32] | None) -> None:
        """Holds from the next window on, and must precede a feed. See `calibrate` in chain.h."""

    def set_probe(self, rows: int, of_input: bool = False) -> NDArray[np.int32]:
        """Starts to keep up to `rows` samples: before whitening in Q13, or of the input in Q10.

        Returns those kept so far: `[samples, channels]`, the least int32 for no sample.
        """

    def marked_windows(self) -> tuple[int, NDArray[np.uint32]]:
        """How many windows have run, and in how many each channel had a mark, modulo 2^32."""

    def health(self) -> NDArray[np.uint8]: ...
    def take_events(self) -> list[NDArray[np.int64]]:
        """Those since the last call, as arrays with an `hga_event` in each row."""

    def feed(self, samples: Samples, triggers: Triggers | None, lost: int) -> Frames: ...
    def feed_for_log_power(self, samples: Any) -> NDArray[np.float32] | None:
        """Quicker. None, with nothing fed, unless `samples` is a plain array that `feed` takes."""

    @property
    def flags(self) -> NDArray[np.uint8]:
        """Of the last `feed_for_log_power`. The next one may write over them."""

    @property
    def artefacts(self) -> NDArray[np.uint8]:
        """Likewise."""

class System:
    """The steady loop's clock and descriptors. A readable `bell` ends its wait for the source."""

    def __init__(self, source: Any, bell: Any, outlets: Sequence[Any]) -> None: ...

class ScriptedSystem(System):
    """For a simulation. `script` has `clock`, `read`, `write` and `is_stuck`, which never raise."""

    def __init__(self, script: Any) -> None: ...

class SteadyLoop:
    """One run of the loop in C. `hgafw.daemon.acquire.steady` names the parts of its arguments."""

    samples: int
    """How many the chain has been fed."""
    sent: int
    """How many frames went to the outlets."""
    unread_bytes: int
    """At the start of the scans' space, for the decoder."""
    arrivals: list[tuple[int, float, float, float, int]]
    """For each block: its length, arrival, the wait before it, when it was done, bytes sent."""
    unsent_frames: Frames
    """Those of the last block, if they might be late, or their marks might not fit a line."""
    unwritten: list[bytes]
    """For each outlet, what it did not take of the last packets."""

    def __init__(
        self,
        chain: Chain,
        system: System,
        scans: Any,
        schedule: tuple[float, float, float, float, int, int],
        framing: Any,
        lines: Sequence[tuple[float, float]],
    ) -> None: ...
    def run(self, timeout_s: float) -> None: ...
