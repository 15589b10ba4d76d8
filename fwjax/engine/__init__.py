"""Integration. The modules here are the ways in, and what they share. docs/code.md follows a web through them."""
