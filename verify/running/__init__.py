"""Running the paper's claims and a user's: choosing them, from Python, and in several processes."""
