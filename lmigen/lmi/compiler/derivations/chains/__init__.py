"""The logic of a chain: what each step must show, and what the last inequality then is to the first.

To add a rule, give its written form in `parse.steps`, and its function in `rules` or, if it cites a lemma, in `lemmas`.
`steps` applies them, `quantifiers` weakens a direction that the rest of the chain does not allow, and `summary`
composes the directions.
"""
