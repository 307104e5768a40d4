"""The REST API, and the routes for those who run the service."""
