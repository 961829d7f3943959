"""Readers of other programs' files. They give plain arrays and text, and know no physics."""
