"""simulate(), and the estimates that it makes from tallies."""
