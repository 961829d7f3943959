"""Point values, ParaView files, pictures and checkpoints."""
