"""What each make keeps in its registers."""
