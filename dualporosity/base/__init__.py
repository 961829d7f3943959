"""What every layer uses: collective helpers, text files, units, limits and the machine."""
