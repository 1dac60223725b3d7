"""Reading users' own networks and traffic."""
