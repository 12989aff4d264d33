"""What keeps a `Record` from saving out-of-date results, in a kernel whose cells run in any order.

===============  ====================================================================
``cell``         Which variables a cell's source reads and sets
``fingerprint``  Whether two values are the same
``history``      What each run of a cell has read and changed
``guard``        The rules by which a result is out of date
``ledger``       What has been saved so far, and what must be saved again
===============  ====================================================================
"""
