"""EDF, EDF+ and BDF: records that hold a run of samples of each signal in turn."""

import re
from collections import Counter
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hgafw.errors import listed
from hgafw.recordings._binary import BinaryFile
from hgafw.recordings._channels import microvolts_per, rails_uv, sounds_neural
from hgafw.recordings._contents import EXPORT_AGAIN, Contents, Unreadable
from hgafw.recordings._edf_annotations import read_annotations
from hgafw.recordings._edf_header import Header, Signal, read_header
from hgafw.samples import Block, Channel

Counts = NDArray[np.int32]


def load(path: Path, files: ExitStack) -> Contents:
    file = BinaryFile(path, files)
    header = read_header(file)
    notices: list[str] = []
    records = file.count_records(header.size, header.record_bytes, header.records, notices)
    signals = _signals_to_read(header, notices)
    per_record = signals[0].count

    steps = np.array([signal.step for signal in signals])
    zeros = np.array([signal.zero for signal in signals])
    labels = [signal.label.lower() for signal in signals]
    # BioSemi's status word is a bit field, whatever scale the header gives it.
    status = labels.index("status") if header.sample_bytes == 3 and "status" in labels else None
    if status is not None:
        steps[status], zeros[status] = 1, 0

    def read(start: int, stop: int) -> Block:
        counts = _read_counts(file, header, signals, start, stop)
        triggers = None if status is None else counts[:, status].astype(np.uint16)
        return Block(counts * steps + zeros, triggers)

    neural, names = _neural(signals), Counter(signal.label for signal in header.signals)
    if unitless := [s.label for s in neural if microvolts_per(s.unit) is None]:
        notices.append(f"states no unit of voltage for {listed(unitless)}; taking microvolts.")
    return Contents(
        rate_hz=per_record / header.record_s,
        channels=[Channel(s.label, s in neural, rails_uv=_rails_uv(s)) for s in signals],
        sample_count=records * per_record,
        read=read,
        notices=notices,
        gaps=_gaps(file, header, records, per_record) if header.discontinuous else {},
        units_uv=[microvolts_per(signal.unit) or 1.0 for signal in signals],
        read_annotations=lambda: read_annotations(file, header, records),
        other_rates={
            signal.label: partial(_read_at_rate, file, header, signal, records, per_record)
            for signal in header.signals
            if signal.has_scale and not signal.is_annotations and names[signal.label] == 1
            if signal.count != per_record
        },
    )


def _neural(signals: list[Signal]) -> list[Signal]:
    """A missing unit marks a sensor, unless the file gives no electrode a unit."""
    named = [signal for signal in signals if sounds_neural(signal.label)]
    return [signal for signal in named if microvolts_per(signal.unit)] or named


def _signals_to_read(header: Header, notices: list[str]) -> list[Signal]:
    """The signals at the rate that most neural channels have; the faster rate if two tie."""
    signals = [signal for signal in header.signals if not signal.is_annotations]
    if unscaled := [signal.label for signal in signals if not signal.has_scale]:
        notices.append(f"leaving out {listed(unscaled)}: the header gives no usable range.")
    signals = [signal for signal in signals if signal.has_scale]
    if not signals:
        raise Unreadable(f"holds no signal with a usable range. {EXPORT_AGAIN}")
    votes = Counter(signal.count for signal in _neural(signals) or signals)
    count = max(votes, key=lambda count: (votes[count], count))
    if others := [signal.label for signal in signals if signal.count != count]:
        rate_hz = count / header.record_s
        notices.append(
            f"leaving out {listed(others)}, except as a behaviour: not sampled at {rate_hz:g} Hz."
        )
    return [signal for signal in signals if signal.count == count]


def _rails_uv(signal: Signal) -> tuple[float, float] | None:
    unit_uv = microvolts_per(signal.unit)
    if unit_uv is None or not signal.has_converter_range:
        return None
    return rails_uv((count * signal.step + signal.zero) * unit_uv for count in signal.digital)


def _read_counts(
    file: BinaryFile, header: Header, signals: list[Signal], start: int, stop: int
) -> Counts:
    """Reads whole records at once, and parts signal by signal: a record may be the whole file."""
    per_record, width = signals[0].count, header.sample_bytes
    parts = []
    while start < stop:
        record, skip = divmod(start, per_record)
        offset = header.size + record * header.record_bytes
        whole = 0 if skip else (stop - start) // per_record
        if whole:
            rows = _decode(file.read(offset, whole * header.record_bytes), width).reshape(whole, -1)
            columns = [rows[:, s.position : s.position + per_record].ravel() for s in signals]
        else:
            size = min(per_record - skip, stop - start) * width
            runs = [file.read(offset + (s.position + skip) * width, size) for s in signals]
            columns = [_decode(run, width) for run in runs]
        parts.append(np.stack(columns, axis=1))
        start += len(columns[0])
    return np.concatenate(parts)


def _read_at_rate(
    file: BinaryFile, header: Header, signal: Signal, records: int, per_record: int
) -> NDArray[np.float64]:
    """A slower signal is held from each of its samples to the next, and a faster one averaged."""
    starts = np.arange(per_record) * signal.count // per_record
    sizes = np.maximum(1, np.diff(starts, append=signal.count))
    values = np.empty((records, per_record))
    for record in range(records):
        offset = header.size + record * header.record_bytes + signal.position * header.sample_bytes
        counts = _decode(file.read(offset, signal.count * header.sample_bytes), header.sample_bytes)
        values[record] = np.add.reduceat(counts, starts, dtype=np.float64) / sizes
    return values.ravel() * signal.step + signal.zero


def _decode(data: bytearray, width: int) -> Counts:
    if width == 2:
        return np.frombuffer(data, "<i2").astype(np.int32)
    parts = np.frombuffer(data, [("low", "<u2"), ("high", "i1")])
    counts: Counts = parts["high"].astype(np.int32) << 16 | parts["low"]
    return counts


def _gaps(file: BinaryFile, header: Header, records: int, per_record: int) -> dict[int, int]:
    """Finds the breaks of EDF+D from the onset that opens each record's annotations."""
    clock = next((signal for signal in header.signals if signal.is_annotations), None)
    if clock is None:
        raise Unreadable(f"is discontinuous, but gives no times for its records. {EXPORT_AGAIN}")
    gaps = {}
    expected_s = None
    for record in range(records):
        offset = header.size + record * header.record_bytes + clock.position * header.sample_bytes
        text = file.read(offset, clock.count * header.sample_bytes)
        onset = re.match(rb"([+-]\d{1,12}(?:\.\d*)?)\x14", text)
        if onset is None:
            raise Unreadable(f"record {record + 1} does not state its time. {EXPORT_AGAIN}")
        onset_s = float(onset[1])
        late_s = 0.0 if expected_s is None else onset_s - expected_s
        lost = round(late_s * per_record / header.record_s)
        if lost < 0:
            raise Unreadable(f"record {record + 1} overlaps the one before it. {EXPORT_AGAIN}")
        if lost:
            gaps[record * per_record] = lost
        expected_s = onset_s + header.record_s
    return gaps
