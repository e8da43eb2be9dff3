"""The one place that reads graph attributes. It yields an immutable Model of arrays."""
