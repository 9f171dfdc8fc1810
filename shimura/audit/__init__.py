"""Checks of computed spaces by routes of their own, and what the forms say about elliptic curves."""
