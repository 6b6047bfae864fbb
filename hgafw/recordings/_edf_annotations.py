"""The time-stamped annotation lists of EDF+ and BDF+ (edfplus.info/specs/edfplus.html, 2.2)."""

import re

from hgafw.recordings._binary import BinaryFile
from hgafw.recordings._contents import EXPORT_AGAIN, TaskEvent, Unreadable
from hgafw.recordings._edf_header import Header

_SECONDS = rb"\d{1,12}(?:\.\d*)?"
_LIST = re.compile(rb"([+-]%b)(?:\x15(%b)?)?\x14(.*)" % (_SECONDS, _SECONDS), re.DOTALL)


def read_annotations(file: BinaryFile, header: Header, records: int) -> list[TaskEvent]:
    """Onsets count from the header's start time, and the first list says when the samples began."""
    signals = [signal for signal in header.signals if signal.is_annotations]
    width, start_s, events = header.sample_bytes, None, []
    for record in range(records):
        offset = header.size + record * header.record_bytes
        runs = (file.read(offset + s.position * width, s.count * width) for s in signals)
        for entry in filter(None, b"\0".join(runs).split(b"\0")):
            found = _LIST.fullmatch(entry)
            if found is None:
                raise Unreadable(
                    f"record {record + 1} has a damaged annotation. {EXPORT_AGAIN} "
                    "Or give the events with --events."
                )
            onset_s, texts = float(found[1]), found[3].split(b"\x14")
            if start_s is None:
                start_s = 0.0 if texts[0] else onset_s
            events += [
                TaskEvent(onset_s - start_s, float(found[2] or 0), label)
                for label in map(_text, texts)
                if label
            ]
    return events


def _text(data: bytes) -> str:
    try:
        return data.decode().strip()
    except UnicodeDecodeError:
        return data.decode("latin-1").strip()
