"""Keeps the names of earlier releases working. The pipeline itself uses none of this."""
