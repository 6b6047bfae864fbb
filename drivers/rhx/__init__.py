"""Intan's RHX program, which owns the hardware, through its TCP ports."""
