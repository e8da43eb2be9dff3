"""Questions that the graph alone answers: openness, overtaking and Poisson flows."""
