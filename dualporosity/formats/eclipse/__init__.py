"""Read arrays of rock properties from Eclipse decks and include files.

It takes a file and the shape of its grid, and gives NumPy arrays in the deck's own units. Start in
`deck.py`. The steps are:

    syntax.py     text -> keywords with their records or data, following INCLUDE
    deck.py       keywords -> final arrays, by the edits of edits.py and the lists of keywords.py
    rock.py       arrays -> one property, with inactive cells, on the grid that geometry.py finds
    unused.py     warns of arrays that nothing has read, whose names may be misspelt

Whatever would change a simulator's flow, and cannot be followed here, is an `InputError`. Nothing
is collective: read on one rank, and broadcast the `Property`.
"""
