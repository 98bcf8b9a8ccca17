"""From a file as a vendor or a spreadsheet wrote it to a table of records."""
