"""One manifold a file, and the normal spaces that the tangent-space prox works in."""
