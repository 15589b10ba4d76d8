"""Integration, the lane pool, equilibria, stability and fates."""
