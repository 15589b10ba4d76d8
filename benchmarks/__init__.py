"""Races against baselines, each a ratio measured in one run beside the accuracy reached."""
