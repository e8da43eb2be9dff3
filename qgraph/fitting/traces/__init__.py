"""Distributed traces: their spans, and the network that those imply."""
