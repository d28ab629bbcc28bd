"""What is kept and what is published: the ledger, the file format and the download area."""
