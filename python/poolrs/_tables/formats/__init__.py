"""Files and frames to tables of uninterpreted cells, and tables back to text."""
