"""What every layer uses: errors, checks of arguments, text, records and batches."""
