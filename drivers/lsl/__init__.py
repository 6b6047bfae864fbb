"""Any amplifier whose own program publishes it on Lab Streaming Layer."""
