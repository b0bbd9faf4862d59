"""What chooses a gain, and applies it."""
