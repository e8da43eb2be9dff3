"""The event loop. It knows customers, servers and clocks, and no queueing theory."""
