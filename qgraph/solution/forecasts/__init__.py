"""What happens over time: from a backlog, through a rush hour, or under overload."""
