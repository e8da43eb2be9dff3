"""Diagrams for a browser: the file to send, and the parts that the live page shares with it."""
