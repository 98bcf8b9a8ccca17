"""The shapes of records and answers. They describe; the routes encode without them, for speed."""
