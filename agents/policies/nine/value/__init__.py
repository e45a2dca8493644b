"""Acting by a learned value function: what it sees, the table that it gives, and the search over one step."""
