"""What a user asks for: each setting's declaration, and the objects that settings name."""
