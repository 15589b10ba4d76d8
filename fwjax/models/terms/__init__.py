"""Parts of equations that several models share."""
