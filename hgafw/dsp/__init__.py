"""The signal chain: its design, its calibration, and the code that runs it."""
