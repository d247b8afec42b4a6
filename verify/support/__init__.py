"""What every command needs: checks of its parameters, a user's Python, and safe output."""
