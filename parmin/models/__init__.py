"""Local models of the raw outputs: stencils, noise, curvature, and what they say of a point."""
