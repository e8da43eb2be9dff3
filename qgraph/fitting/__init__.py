"""From logs and traces to a network."""
