"""Working out how a file is to be read: its encoding, header, formats and the roles of its columns."""
