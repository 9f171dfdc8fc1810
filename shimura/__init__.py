"""Hilbert modular forms."""
