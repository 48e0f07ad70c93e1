"""How tables by [s, a, s'] are kept, and solved with. Nothing outside needs to know which way."""
