"""Utilities that every layer uses. They know no mesh and no physics, and do not load Firedrake.

Start with `parallel`, which defines how an error is shared between ranks. `files` reads and writes
text, `units` and `unit_names` convert quantities to SI, `limits` bounds the size of input,
`interrupts` keeps Ctrl-C from being lost, `machine` finds the node's memory and processor, and
`arrays` supplements NumPy.
"""
