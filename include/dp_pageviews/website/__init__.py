"""What readers see. It is made from the download area alone, and never reads the ledger."""
