"""What a solved model estimates: at points, in groups, for its terms and for its pools."""
