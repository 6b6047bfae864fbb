"""Makes up ECoG with known activations, for trying things without an amplifier."""
