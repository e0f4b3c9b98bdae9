"""What callers may give. Every public function reads its arguments here."""
