"""Running a balanced model in time."""
