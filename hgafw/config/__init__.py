"""Profiles, which say what to compute, and board files, which say what a board is wired to."""

from hgafw.config.board import Board, load_board
from hgafw.config.profile import Profile, load_profile, shipped_profiles

__all__ = ["Board", "Profile", "load_board", "load_profile", "shipped_profiles"]
