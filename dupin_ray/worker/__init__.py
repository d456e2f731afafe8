"""One worker's state, as plain classes that know nothing of Ray.

A worker owns the vertices whose ids hash to it. On its owner a vertex goes by a local index. Everywhere else it
goes by its number: the index shifted left by `Worker.bits`, with the owner's rank in the low bits.
"""
