"""What a cell means, whichever file or frame it came from, for fitting and for scoring."""
