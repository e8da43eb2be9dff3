"""The laws of times, of counts and of service."""
