"""What is normal: what the degrees make chance expect, and with a past its known pairs, its groups and its growth."""
