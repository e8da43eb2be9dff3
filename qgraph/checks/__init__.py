"""Checks a compiled model, and for a sound one works out its traffic."""
