"""Sizing, sensitivities and sweeps."""
