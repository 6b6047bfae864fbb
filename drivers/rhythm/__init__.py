"""Intan's Rhythm frames, as an FPGA of one's own sends them for a micro-ECoG array."""
