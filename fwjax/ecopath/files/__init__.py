"""Reading Ecopath models, from EwE's files and Rpath's tables."""
