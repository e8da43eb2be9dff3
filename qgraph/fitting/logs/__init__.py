"""Event logs: their tables, their visits, and the network that those imply."""
