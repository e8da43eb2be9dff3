"""Travel-time laws. Every one is a phase-type law."""
