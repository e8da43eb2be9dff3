"""One module for each file format, over a shared flat form of a network."""
