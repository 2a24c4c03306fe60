"""Many small problems of one kind, solved on parts that are allocated once."""
