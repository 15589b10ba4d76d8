"""Balancing a model's flows."""
