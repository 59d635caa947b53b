"""Tables, summaries and figure styling."""
