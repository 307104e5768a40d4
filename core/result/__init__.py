"""The result, declared once for the JSON, its schema and every view."""
