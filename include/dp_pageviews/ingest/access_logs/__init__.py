"""Turning a site's access logs into the table of flagged views."""
