"""Other publishers' files: downloading, reading and describing them."""
