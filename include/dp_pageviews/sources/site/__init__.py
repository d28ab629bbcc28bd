"""What every source of a site needs: its public list of pages, and telling browsers from bots."""
