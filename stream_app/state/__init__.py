"""What the changelog topics hold, and how a partition's state is rebuilt from them."""
