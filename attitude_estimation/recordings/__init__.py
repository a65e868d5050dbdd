"""Private. Bags and tables, in and out."""
