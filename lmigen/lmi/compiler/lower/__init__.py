"""In: a Checked spec, and sizes. Out: a Lowered problem, with nothing empty and its free variables eliminated.

It begins at `conditions.lower`. `merge` then factors the blocks of one condition into few products.
"""
