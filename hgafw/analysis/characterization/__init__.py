"""`hgafw characterize`: how fast HGA changes. It starts in `measures`."""
