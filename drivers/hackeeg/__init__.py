"""Starcat's HackEEG: an ADS1299 on an Arduino Due."""
