"""Shipped profiles and example board files."""
