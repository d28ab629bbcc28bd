"""What keeps a day's stated guarantee true for its whole life. Auditors read this after privacy/.

bound.py     decides the day's k
claims.py    records in the download area which draws have been shown there
admission.py lets a version in only if all of its draws are claimed
imports.py   does the same for a file that another publisher made
totals.py    adds up what those draws have cost
redraws.py   says what one more draw would cost

Each draw is known by the random id that `Record` in ledger/draws.py stores.
"""
