"""The first stage of reading: from a file or a frame to a table of cells."""
