"""Scans laid out as g.tec's library delivers them for the g.HIamp."""
