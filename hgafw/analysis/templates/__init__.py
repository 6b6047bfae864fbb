"""Matched filters over channel, band and time (Gaona 2011, 3.3). See docs/templates.md."""
