"""solve() and Solution: picks a solver and presents its arrays."""
