"""Balance equations and transient laws, from sums of positive terms."""
