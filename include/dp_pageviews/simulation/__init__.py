"""Synthetic traffic in the real layouts. Its generator never touches the privacy noise."""
