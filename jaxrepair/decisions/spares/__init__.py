"""The stock of spare parts that covers a fleet's demand."""
