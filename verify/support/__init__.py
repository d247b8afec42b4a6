"""What every command needs: checks of its parameters, and safe output."""
