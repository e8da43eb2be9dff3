"""Solvers: a Workload in, an Equilibrium of arrays out."""
