"""Reading profile tables as people save them. What is ambiguous is an error that names its setting."""
