"""Lowering: from a Checked spec and its sizes to the problem that a solver gets.

The entry point is `conditions.lower`, which drops what is empty and applies the elimination lemma. `merge` then factors
the blocks of one condition into few products.
"""
