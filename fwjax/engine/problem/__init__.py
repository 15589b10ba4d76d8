"""A checked batch, with where its runs start and end."""
