"""Profiles, which say what to compute, and board files, which say what a board is wired to."""

from hgafw.config.profile import Profile, load_profile, shipped_profiles

__all__ = ["Profile", "load_profile", "shipped_profiles"]
