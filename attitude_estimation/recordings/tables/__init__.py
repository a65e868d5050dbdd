"""Private. Text tables and workbooks."""
