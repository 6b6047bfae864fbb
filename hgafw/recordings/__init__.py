"""Recordings on disk, read in microvolts and in bounded memory, and a synthetic signal."""

from hgafw.recordings._open import open_recording
from hgafw.recordings._recording import Recording

__all__ = ["Recording", "open_recording"]
