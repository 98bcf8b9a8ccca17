"""`tailcast serve`: one view of all the workers, built from what they have published."""
