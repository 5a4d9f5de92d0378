"""From the user's files to a query, and from a witness to a verdict."""
