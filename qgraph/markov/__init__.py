"""Markov chains and event streams. Knows nothing of networks."""
