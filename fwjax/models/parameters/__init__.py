"""How a model's values are declared, checked and laid out, by web, species, link or time."""
