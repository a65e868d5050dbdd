"""Private. The `calibrate` command: `analysis` fits, `verdict` says what it means, `page` draws."""
