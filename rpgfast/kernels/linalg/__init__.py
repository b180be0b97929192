"""Dense algebra: products of long padded rows, small matrices, and Sylvester equations."""
