"""What a run must show before its numbers are trusted.

These tests read the engine's tables and its program, and name no behaviour. So a new behaviour is
tested like every other, without a line here.
"""
