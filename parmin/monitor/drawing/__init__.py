"""HTML and SVG, which know nothing of a run."""
