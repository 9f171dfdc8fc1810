"""The pages, the dashboard and the JSON API. `server.create_app` puts them together."""
