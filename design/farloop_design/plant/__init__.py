"""Linear plants, non-linear models, and the hardware around them."""
