"""What a reviewer does with the suite: run it, verify it, pack it."""
