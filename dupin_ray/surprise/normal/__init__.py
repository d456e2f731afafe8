"""What is normal: what the degrees make chance expect, and with a past its habits, its groups and its growth."""
