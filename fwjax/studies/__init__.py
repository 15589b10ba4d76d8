"""One module for each paper, and the studies that users define."""
