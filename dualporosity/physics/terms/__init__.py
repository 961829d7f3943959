"""One file to a term. Each lists its instances in `TERMS`, where the catalogue finds them."""
