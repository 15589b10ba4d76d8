"""Who eats whom: the container, generators and structure."""
