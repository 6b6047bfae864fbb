"""`hgafw tune`: the search for a patient's band. It starts in `search`."""
