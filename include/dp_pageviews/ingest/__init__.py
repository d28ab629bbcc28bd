"""Loading tables as people bring them."""
