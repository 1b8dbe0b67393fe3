"""What a solve does at the points, for each kind of law."""
