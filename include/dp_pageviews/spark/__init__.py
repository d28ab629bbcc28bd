"""Running on Spark without leaving private data in logs or scratch folders."""
