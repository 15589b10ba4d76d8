"""How a web's matrices are stored and multiplied."""
