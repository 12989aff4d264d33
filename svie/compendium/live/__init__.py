"""What keeps a `Record` from saving wrongly in JupyterLab, where cells run in any order.

===============  ====================================================================
``session``      Whether a person runs this kernel, and from which notebook
``namesakes``    Whether the results of this name are another notebook's
``cell``         Which variables a cell's source reads and sets
``fingerprint``  Whether two values are the same
``history``      What each run of a cell has read and changed
``guard``        The rules by which a result is out of date
``ledger``       What has been saved so far, and what must be saved again
===============  ====================================================================
"""
