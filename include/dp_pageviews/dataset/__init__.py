"""What is published: the columns, the files and their metadata."""
