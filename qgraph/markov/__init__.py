"""Markov chains, event streams and phase-type laws. Knows nothing of networks."""
