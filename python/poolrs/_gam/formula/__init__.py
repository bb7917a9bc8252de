"""From the text of a formula to its terms, and from those to the blocks of a model matrix."""
