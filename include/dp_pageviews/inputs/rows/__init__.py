"""Reading the rows of those files, as flat columns."""
