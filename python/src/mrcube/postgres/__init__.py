"""Tables of fields and zones in PostgreSQL: loading them, and asking about them."""
