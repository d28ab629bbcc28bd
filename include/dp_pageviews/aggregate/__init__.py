"""The Spark job: the census of a day's views, its draw, the truth for the gate, the commit."""
