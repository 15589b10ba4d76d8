"""The equations, each once, and fitting one response to another."""
