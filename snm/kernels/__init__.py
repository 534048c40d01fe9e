"""What every compiled inner loop is built from."""
