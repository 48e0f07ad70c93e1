"""Which shares of the visits a walker can have, and which of them teach the most."""
