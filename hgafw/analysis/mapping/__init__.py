"""`hgafw map`: which electrodes answer to a task. It starts in `maps`."""
