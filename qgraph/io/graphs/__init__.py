"""The formats that hold a graph as such."""
