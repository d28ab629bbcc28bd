"""A site's table of events, whose visitors are bounded on Spark in the draw."""
