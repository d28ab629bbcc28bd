"""`python -m dp_pageviews`, and the application that spark-submit is given."""

from dp_pageviews.cli import main

main()
