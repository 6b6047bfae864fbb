"""Draws docs/images/speed.png: the cost of the chain and of plain C, against the channels."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from numpy.typing import NDArray

from tools.bench import peers
from tools.bench.chain import cut, make_extractor, make_signal, race

COUNTS = [16, 32, 64, 128, 256, 512, 1024]
PICTURE = Path(__file__).resolve().parents[2] / "docs" / "images" / "speed.png"


def loads_percent(rate_hz: int) -> NDArray[np.float64]:
    """Of one core, for each count: hgafw's, and plain C's. All take turns in one race."""
    entries = []
    for count in COUNTS:
        samples = make_signal(rate_hz, count)
        extractor = make_extractor(samples, {})
        assert extractor.whitening is not None
        processes = extractor.process, peers.c_chain(rate_hz, extractor.whitening)
        entries += [(process, cut(samples)) for process in processes]
    times_ns = np.reshape(race(entries), (-1, 2)).T
    return np.asarray(times_ns * rate_hz * np.array(COUNTS) / 1e7)


def main() -> None:
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, rate_hz in zip(panels, (1200, 1000), strict=True):
        ours, theirs = loads_percent(rate_hz)
        axes.loglog(COUNTS, ours, "o-", color="#0072b2", label="hgafw, with artefact marks")
        axes.loglog(COUNTS, theirs, "s--", color="#777777", label="plain float C")
        axes.set(title=f"{rate_hz} Hz, on 60 Hz mains", xlabel="channels")
        axes.set_xticks(COUNTS, list(map(str, COUNTS)))
        axes.tick_params(axis="x", which="minor", bottom=False)
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.tick_params(axis="y", which="minor", labelleft=False)
        axes.yaxis.set_major_formatter("{x:g} %")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("load of one core")
    panels[0].legend(frameon=False)
    figure.savefig(PICTURE, dpi=90, metadata={"Software": None})


if __name__ == "__main__":
    main()
