"""What is safe. Each check gives every breach that it finds."""
