"""What the benchmark programs in the parent directory are made of."""
