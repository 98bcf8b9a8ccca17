"""The engine of a pipeline with `books`: positions and prices in, each book's risk out."""
