"""`hgafw detect`: ripples in `hfa`, gamma bursts in `bursts`, and their statistics."""
