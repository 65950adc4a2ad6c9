"""Generated problems and traffic, and experiments on them."""
