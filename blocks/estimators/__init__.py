"""What learns a model or a state from data."""
