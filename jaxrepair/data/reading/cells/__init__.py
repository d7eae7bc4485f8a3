"""The second stage of reading: what each column is, and what its cells mean."""
