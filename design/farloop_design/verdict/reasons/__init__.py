"""The verdict, and each reason for it in plain words."""
