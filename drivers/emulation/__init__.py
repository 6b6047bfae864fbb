"""What the emulators share: their sockets and ptys, and the thread that serves them."""
