"""The Spark jobs: count a day, add its noise and commit it; sum days into roll-ups."""
