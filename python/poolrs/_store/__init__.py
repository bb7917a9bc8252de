"""The model file, and the parts that every kind of model stores alike."""
