"""What keeps a day's stated guarantee true for its whole life. Auditors read this after privacy/.

    entries.py      what a day's journal holds, and the one function from that to the day's costs
    journal.py      reads the journal in the download area, and adds to it
    recovery/       gives back entries that are lost, or that an earlier release never wrote
    admission.py    lets a version in only if it was made with knowledge of every draw there
    imports.py      lets another publisher's file in only as the first draw of its day
    replacements.py says when another file may take an import's place
    bound.py        decides the day's k
    redraws.py      says what one more draw would cost
    statement.py    says what a range of days has cost
    stores.py       refuses stores in which none of this would hold

Each draw is known by a random id that is made with it.
"""
