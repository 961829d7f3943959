"""Read and edit TOML text. Nothing here knows what the keys mean, and nothing is collective.

Start in `parsing.py`, which turns text into dictionaries within limits of size and nesting.
`assignments.py` applies a `key=value` to those dictionaries, and `editing.py` writes changed
dictionaries back into a text with its layout and comments.
"""
