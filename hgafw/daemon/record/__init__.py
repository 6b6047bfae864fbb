"""The daemon's raw recording: a bounded folder of BrainVision files."""

from hgafw.daemon.record.recorder import Recorder

__all__ = ["Recorder"]
